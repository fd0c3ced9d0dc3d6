"""`fit`: for a file or a folder that another program wrote, or for a run's own raw data."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tuneloop import signals
from tuneloop.device.calibration import NO_PLATFORM
from tuneloop.device.targets import parse_label
from tuneloop.errors import BadInput
from tuneloop.protocols.command import refit_run
from tuneloop.protocols.lookup import ConfiguredProtocol, ProtocolSpec, load_protocol
from tuneloop.protocols.readers.columns import Choices
from tuneloop.protocols.readers.qibocal_output import find_actions
from tuneloop.protocols.readers.sweep_files import choose_actions, read_sweeps, split_choices
from tuneloop.protocols.step import save_sweep, step_spec
from tuneloop.protocols.sweep import Sweep
from tuneloop.protocols.verdicts import judge_sweep
from tuneloop.report import leave_report
from tuneloop.runs.folder import Request, Run, find_run
from tuneloop.runs.lifecycle import finish_run, start_run
from tuneloop.runs.records.panels import save_panels
from tuneloop.userfiles import Document

_log = logging.getLogger(__name__)


def fit_stored(subject: ProtocolSpec | os.PathLike[str], settings: Mapping[str, Any]) -> Run:
    """Fit what says by itself which protocol it needs: a run, or an output folder of Qibocal."""
    if isinstance(subject, str | os.PathLike):
        path = Path(subject)
        try:
            source = find_run(subject)
        except BadInput:
            if find_actions(path):
                return fit_qibocal_output(path, settings)
            is_data_file = path.suffix.casefold() == ".csv" or path.exists()
            if not is_data_file:
                raise
        else:
            return refit_run(source, settings)
    raise BadInput("Fitting a file takes a protocol and the file: tuneloop fit t1 sweep.csv")


def fit_file(protocol: ProtocolSpec, file: Path, settings: Mapping[str, Any]) -> Run:
    """Fit every target's sweep in the file, and record that as a run."""
    own, choices = split_choices(settings, protocol)
    chosen = load_protocol(protocol, Document(own, "--set"))
    sweeps = read_sweeps(file, chosen.name, chosen.protocol.axes, choices)
    return _fit_and_record(chosen.name, file, [(chosen, sweeps)], chosen.given())


def fit_qibocal_output(folder: Path, settings: Mapping[str, Any]) -> Run:
    """Fit each action of a Qibocal output that a built-in protocol suits, as a step of one run."""
    own, choices = split_choices(settings, None)
    if own:
        raise BadInput(
            f"--set {next(iter(own))} belongs to one protocol. "
            f"Name that, as in: tuneloop fit t1 {folder}"
        )
    actions, steps = choose_actions(folder, choices), []
    where = {name: value for name, value in choices.where.items() if name != "action"}
    for action in actions:
        try:
            if action.protocol is None:
                raise BadInput(f"No built-in protocol fits Qibocal's {action.operation}.")
            chosen = load_protocol(action.protocol)
            axes = chosen.protocol.axes
            steps.append((chosen, read_sweeps(action.file, chosen.name, axes, Choices({}, where))))
        except BadInput as error:
            _log.warning("Skipped %s. %s", action.name, error)
    if not steps:
        raise BadInput(
            f"None of the actions in {folder} can be fitted as it is. "
            f"Name the protocol for one, as in: tuneloop fit t1 {actions[0].file.parent}"
        )
    return _fit_and_record(folder.absolute().name, folder, steps, {})


def _fit_and_record(
    subject: str,
    file: Path,
    steps: Sequence[tuple[ConfiguredProtocol, Mapping[str, Sweep]]],
    settings: Mapping[str, Any],
) -> Run:
    try:
        verdicts = [
            {target: judge_sweep(chosen, target, sweep, None) for target, sweep in sweeps.items()}
            for chosen, sweeps in steps
        ]
    except BadInput as error:
        raise BadInput(f"{file}: {error}") from None
    request = Request(
        command="fit",
        subject=subject,
        targets=list(dict.fromkeys(target for _, sweeps in steps for target in sweeps)),
        arguments={"file": str(file), "settings": settings},
    )
    with signals.deferred():
        record = start_run(None, request)
        for number, ((chosen, sweeps), judged) in enumerate(zip(steps, verdicts, strict=True), 1):
            step, targets = record.step(number), [parse_label(name) for name in sweeps]
            step.begin(step_spec(chosen, targets, fit=True, propose=False), NO_PLATFORM)
            for target, sweep in zip(targets, sweeps.values(), strict=True):
                save_sweep(step, target, sweep)
            save_panels(step, {target: figures for target, (_, figures) in judged.items()})
            step.save_results([result for result, _ in judged.values()], 0)
        finish_run(record)
    leave_report(record)
    return record
