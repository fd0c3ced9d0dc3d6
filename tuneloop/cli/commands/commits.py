"""`history`, `commit` and `rollback`."""

import shlex
from typing import TYPE_CHECKING, Annotated, Any

import tuneloop
from tuneloop.cli import flags, parsing
from tuneloop.cli.app import app
from tuneloop.cli.flags import argument, option
from tuneloop.cli.output import perform, print_json, working
from tuneloop.cli.terminal import console

if TYPE_CHECKING:
    from tuneloop.commits.history import Commit

_COMMITS_SHOWN = 10
_LINES_SHOWN = 6


@app.command()
def history(
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    kind: flags.Kind = None,
    since: flags.Since = None,
    until: flags.Until = None,
    every: Annotated[
        bool, option("--all", None, f"Every line, and not only the latest {_COMMITS_SHOWN}.")
    ] = False,
    platform: flags.Platform = None,
    as_json: flags.Json = False,
) -> None:
    """List who changed what on the platform, when, and on what evidence."""
    with working(as_json):
        from tuneloop.overview.index.filters import make_filter

        targets = parsing.targets(qubit, pair, qubits)
        entries = tuneloop.history(platform, targets=targets, kind=kind, since=since, until=until)
    if as_json:
        print_json({"commits": [_as_json(entry) for entry in entries]})
        return
    shown, wanted = entries if every else entries[-_COMMITS_SHOWN:], make_filter(targets)
    for entry in reversed(shown):
        own = [edits for edits in entry.targets if wanted.takes_target(edits.target)]
        _print(entry.model_copy(update={"targets": own}), None if every else _LINES_SHOWN)
    if older := len(entries) - len(shown):
        console().print(f"And {older:,} older; --all lists them.", style="dim")
    if not entries and (targets or kind or since or until):
        console().print("No commit matches.")
    elif not entries:
        console().print("Nothing has been committed to this platform yet.")


@app.command()
def commit(
    run: flags.RunName,
    platform: Annotated[
        str | None, option("--platform", "PATH", "Its place, if it has moved or been copied.")
    ] = None,
    no_verify: Annotated[
        bool, option("--no-verify", None, "Commit also what played worse, or was not played.")
    ] = False,
    as_json: flags.Json = False,
) -> None:
    """Write a run's proposal to its platform."""
    perform(lambda: tuneloop.commit(run, platform=platform, verify=not no_verify), as_json)


@app.command()
def rollback(
    which: Annotated[
        str | None,
        argument(
            "[COMMIT]",
            "Its number, or a run for all of its commits. By default the latest, "
            "and if a graph made that, all of the graph's.",
        ),
    ] = None,
    qubit: flags.Qubit = None,
    pair: flags.Pair = None,
    qubits: flags.Group = None,
    platform: flags.Platform = None,
    as_json: flags.Json = False,
) -> None:
    """Undo a commit, wholly or for some targets."""
    with working(as_json):
        from tuneloop.commits.history import read_history
        from tuneloop.commits.rollbacks import left_standing
        from tuneloop.device.platform_folder import find_platform

        targets = parsing.targets(qubit, pair, qubits) or None
        entry = tuneloop.rollback(which, targets, platform=platform)
        left = left_standing(read_history(find_platform(platform).path), entry)
    if as_json:
        print_json(_as_json(entry))
        return
    _print(entry)
    if left:
        run, numbers = shlex.quote(left[0].run or ""), ", ".join(str(e.id) for e in left)
        where = f" --platform {shlex.quote(platform)}" if platform else ""
        console().print(
            f"Other commits of that run still stand: {numbers}. "
            f"To undo those too: tuneloop rollback {run}{where}",
            style="yellow",
            soft_wrap=True,
        )


def _as_json(entry: "Commit") -> dict[str, Any]:
    targets = [
        {
            "target": target.target,
            "evidence": target.evidence,
            "changes": {edit.path: {"old": edit.old, "new": edit.new} for edit in target.edits},
        }
        for target in entry.targets
    ]
    return entry.model_dump(exclude={"origin", "graph"}) | {
        "undoes": entry.undoes,
        "targets": targets,
    }


def _print(entry: "Commit", most_lines: int | None = None) -> None:
    from tuneloop.device.calibration import Change
    from tuneloop.report.tables import change_row

    out = console()
    source = f"run {entry.run}" if entry.run else "rollback"
    out.print(
        f"Commit {entry.id}  {entry.time}  {entry.user}  {source}", style="bold", soft_wrap=True
    )
    lines = []
    for target in entry.targets:
        lines.append((f"  {target.target}: {target.describe()}. {target.evidence}", ""))
        for edit in target.edits:
            row = change_row(
                edit.path, Change(old=edit.old, new=edit.new), {}, target=target.target
            )
            lines.append((f"    {row.name}: {row.old} -> {row.new}", "dim"))
    for line, style in lines[:most_lines]:
        out.print(line, style=style, soft_wrap=True)
    if most_lines is not None and len(lines) > most_lines:
        out.print(f"  and {len(lines) - most_lines} more; --all shows every line", style="dim")
