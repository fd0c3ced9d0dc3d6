"""What a run would play, change and cost, found by rehearsing it on a twin of the platform."""

import contextlib
import dataclasses
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tuneloop.commits.changes import is_record
from tuneloop.device.platform_folder import PlatformFolder
from tuneloop.device.playback.cost import format_wait
from tuneloop.errors import PLUGIN_FAULTS, BadInput
from tuneloop.report.commands import command_words
from tuneloop.report.figures.sequences import spell_sequence
from tuneloop.report.names import is_delay, name_parameter
from tuneloop.runs.folder import Request, Run
from tuneloop.runs.records.diagrams import Diagram, load_diagrams
from tuneloop.runs.step import Step

TUNELOOP = (sys.executable, "-P", "-m", "tuneloop")
"""The command line, in this environment. `-P` keeps the working directory off Python's path."""
_PATIENCE_S = 300


@dataclass(frozen=True)
class Quote:
    """Times are in ns."""

    platform: str
    targets: list[str]
    lab_time: float | None = None
    """None where the rehearsal gave no quote; `remark` then says why."""
    shots: int = 0
    calls: int = 0
    changes: list[str] = field(default_factory=list)
    """The parameters that the rehearsal changed, by name."""
    diagrams: list[Diagram] = field(default_factory=list)
    remark: str = ""
    refused: bool = False
    """Whether the request was bad input, on the twin at least."""

    def describe_cost(self) -> str:
        if self.lab_time is None:
            return f"No quote. {self.remark}"
        return f"About {self.show_lab_time()} of lab time: {self.describe_basis()}"

    def show_lab_time(self) -> str:
        return "unknown" if self.lab_time is None else format_wait(self.lab_time)

    def describe_basis(self) -> str:
        calls = f"{self.calls:,} {'call' if self.calls == 1 else 'calls'}"
        return (
            f"{calls} and {self.shots:,} shots, "
            f"in a rehearsal on a twin of {self.platform} for {' '.join(self.targets)}. "
            f"{self.remark}"
        ).strip()

    def spell_sequences(self) -> list[str]:
        lines = []
        for diagram in self.diagrams:
            lines.append(f"Pulse sequence of {diagram.title}:")
            lines += [f"  {lane}" for lane in spell_sequence(diagram)]
        return lines

    def to_json(self) -> dict[str, Any]:
        shown = ("platform", "targets", "lab_time", "shots", "calls", "remark")
        return {key: getattr(self, key) for key in shown}


def spell_command(request: Request, platform_folder: PlatformFolder) -> list[str]:
    """The arguments of `tuneloop` that play a request on this platform."""
    is_as_shipped = platform_folder.shipped and not platform_folder.path.exists()
    platform = platform_folder.name if is_as_shipped else str(platform_folder.path)
    words = command_words(request.model_copy(update={"platform": platform}))
    if words is None:
        raise BadInput("Only what has a name or a file can be rehearsed. Put it in a file.")
    return words


def rehearse(request: Request, platform_folder: PlatformFolder) -> Quote:
    """Play a request on a twin, in a process and a data folder of its own that leave no trace."""
    blank = Quote(platform_folder.name, request.targets)
    words = spell_command(request.model_copy(update={"simulate": True}), platform_folder)
    with tempfile.TemporaryDirectory() as home:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("TUNELOOP_")}
        try:
            ended = subprocess.run(
                [*TUNELOOP, *words, "--name", "quote", "--seed", str(request.seed), "--json"],
                env=environment | {"TUNELOOP_HOME": home, "TUNELOOP_REPORTS": "0"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_PATIENCE_S,
            )
            printed = json.loads(ended.stdout)
        except subprocess.TimeoutExpired:
            remark = f"The rehearsal took over {_PATIENCE_S} s. Try it with fewer targets."
            return dataclasses.replace(blank, remark=remark)
        except ValueError:
            last_line = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return dataclasses.replace(blank, remark=f"The rehearsal failed: {last_line}")
        if "error" in printed:
            refused = ended.returncode == BadInput.exit_code
            return dataclasses.replace(blank, remark=printed["error"], refused=refused)
        return _read_quote(blank, Run(Path(home, "runs", "quote")), printed)


def _read_quote(blank: Quote, run: Run, printed: dict[str, Any]) -> Quote:
    changes: list[str] = []
    diagrams: dict[str, Diagram] = {}
    for step in run.steps():
        changes += _name_changes(step)
        for diagram in load_diagrams(step, step.raw())[1]:
            diagrams.setdefault(diagram.title, diagram)
    failed = [result for result in run.results() if result.outcome == "failed"]
    remark = ""
    if failed:
        remark = f"There {failed[0].target} failed, so it may take longer: {failed[0].reason}"
    return dataclasses.replace(
        blank,
        lab_time=printed.get("lab_time", printed["device_time"]),
        shots=printed["shots"],
        calls=printed["calls"],
        changes=list(dict.fromkeys(changes)),
        diagrams=list(diagrams.values()),
        remark=remark,
    )


def _name_changes(step: Step) -> list[str]:
    document = step.calibration.document
    changed = [path for result in step.results() for path in result.changes]
    if step.spec.kind == "protocol":
        changed += _list_possible_changes(step)
    changed.sort(key=is_record)  # The chip's settings come first.
    return [name_parameter(p, document).what for p in changed if not is_delay(p, document)]


def _list_possible_changes(step: Step) -> list[str]:
    """A twin agrees with its platform, so a protocol keeps what it would change on a real chip.

    This asks what it would propose if its fit had no error bars.
    """
    from tuneloop.device.gates import Gates
    from tuneloop.protocols.lookup import load_protocol
    from tuneloop.protocols.step import load_sweep
    from tuneloop.protocols.verdicts import fit_sweep

    definition, target = step.spec.definition, step.spec.targets[0]
    with contextlib.suppress(*PLUGIN_FAULTS):
        chosen = load_protocol(definition["the protocol"], definition["the settings"])
        sweep, propose = load_sweep(step, target), chosen.protocol.propose
        if sweep is not None and propose is not None and definition["propose"]:
            found = fit_sweep(chosen, sweep)
            exact = {name: dataclasses.replace(e, stderr=0.0) for name, e in found.results.items()}
            certain = dataclasses.replace(found, results=exact)
            return list(propose(certain, Gates(step.calibration, target), chosen.settings) or ())
    return []
