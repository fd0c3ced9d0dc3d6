"""Live progress on stderr: a table in a terminal, and plain lines in a log."""

import contextlib
import time
from collections.abc import Iterator

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from tuneloop.cli.terminal import console
from tuneloop.runs.progress import WAITING, Progress, current_listener
from tuneloop.runs.records.results import outcome_word

STYLES = {"committed": "green", "proposed": "cyan", "kept": "yellow", "failed": "red"}
_PASSED_OVER = {"in spec": "green", "fresh": "green", "skipped": "dim", "held back": "yellow"}
_MARKS = {
    "failed": "x",
    "skipped": "-",
    "fresh": "=",
    "in spec": "=",
    "kept": "=",
    "held back": "=",
}
_WIDEST_CELL = len("committed  ")
_LOG_INTERVAL_S = 5.0


class Board:
    """One step as a bar for each target; several as a table of steps by targets."""

    def __init__(self) -> None:
        self._cells: dict[tuple[str, str], Progress] = {}
        self._latest: Progress | None = None

    def update(self, progress: Progress) -> None:
        if progress.text == WAITING and self._latest and self._latest.text != WAITING:
            self._cells = {}  # Another graph begins, as in a monitor's next round.
        self._cells[progress.step, progress.target] = self._latest = progress

    @property
    def is_graph(self) -> bool:
        return len({step for step, _ in list(self._cells)}) > 1

    def __rich_console__(self, terminal: Console, options: ConsoleOptions) -> RenderResult:
        cells = dict(self._cells)  # The command goes on in another thread.
        if len({step for step, _ in cells}) > 1:
            yield self._matrix(cells, options)
            if (busy := self._latest) and busy.outcome is None and busy.text != WAITING:
                yield Text(f"{busy.step} {busy.target}: {busy.text}", style="dim")
            return
        table = Table.grid(padding=(0, 2))
        for cell in cells.values():
            state = Text(
                outcome_word(cell.outcome or "") or cell.text,
                style=STYLES.get(cell.outcome or "", ""),
            )
            table.add_row(cell.step, cell.target, ProgressBar(1, cell.fraction, width=20), state)
        yield table

    def _matrix(self, cells: dict[tuple[str, str], Progress], options: ConsoleOptions) -> Table:
        steps, targets = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
        roomy = max(map(len, steps)) + _WIDEST_CELL * len(targets) <= options.max_width
        table = Table(box=None, pad_edge=False, header_style="dim", padding=(0, 1, 0, int(roomy)))
        for title in ("", *targets):
            table.add_column(title, no_wrap=True)
        for step in steps:
            table.add_row(step, *(_cell(cells.get((step, target)), roomy) for target in targets))
        return table


def _cell(progress: Progress | None, roomy: bool) -> Text:
    if progress is None:
        return Text()
    if (outcome := progress.outcome) is not None:
        style = (STYLES | _PASSED_OVER).get(outcome, "")
        return Text(outcome_word(outcome) if roomy else _MARKS.get(outcome, "+"), style=style)
    if progress.text == WAITING:
        return Text(".", style="dim")
    return Text(f"{progress.fraction:.0%}" if roomy else ">", style="bold")


class _Log:
    def __init__(self) -> None:
        self._printed: dict[tuple[str, str], float] = {}

    def update(self, progress: Progress) -> None:
        now, key = time.monotonic(), (progress.step, progress.target)
        if progress.outcome is None and progress.text == WAITING:
            self._printed.pop(key, None)
        elif progress.outcome or now - self._printed.setdefault(key, now) > _LOG_INTERVAL_S:
            self._printed[key] = now
            state = outcome_word(progress.outcome or "") or progress.text
            line = f"{progress.step} {progress.target}: {state}"
            console(stderr=True).print(line, soft_wrap=True)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    terminal = console(stderr=True)
    display = Board() if terminal.is_terminal else _Log()
    token = current_listener.set(display.update)
    try:
        if isinstance(display, Board):
            with Live(display, console=terminal, transient=True, refresh_per_second=8) as live:
                try:
                    yield
                finally:
                    # The table says what the summary does not: how each step went.
                    live.transient = not display.is_graph
        else:
            yield
    finally:
        current_listener.reset(token)
