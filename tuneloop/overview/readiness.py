"""What can be tuned on each qubit and pair of a platform, what is missing, and what to do next."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from qibolab import PulseSequence

from tuneloop import plugins
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.faults import placeholder_faults, target_flag
from tuneloop.device.gates import Element, Gates
from tuneloop.device.natives import ENTANGLERS
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.runs.refusals import find_refusal
from tuneloop.sequences.program import rotate
from tuneloop.tuning.study_checks import check_study
from tuneloop.tuning.study_file import Study, load_study

_FIRST_CHOICES = ("drag", "cz", "cnot", "iswap", "cz-amplitude", "amplitude")
"""The study to suggest is the first of these that can run."""


@dataclass(frozen=True)
class Readiness:
    """How one qubit or pair stands.

    Attributes:
        target: Its name, such as `0` or `0,1`.
        studies: The studies that can run on it now.
        missing: What it lacks, each with its place in parameters.json and the remedy.
        refused: Why each other study cannot run, where nothing is missing.
        command: What to run next, or None while a file has to be edited first.
    """

    target: str
    studies: list[str]
    missing: list[str]
    refused: dict[str, str]
    command: str | None


@dataclass(frozen=True)
class _Gap:
    text: str
    command: str | None = None
    """The command that fills it, if one does."""


def listed_targets(calibration: Calibration) -> list[Target]:
    """Every qubit, and every pair of them that has an entry, even an empty one."""
    keys = calibration.get("native_gates.two_qubit") or {}
    pairs: dict[frozenset[str], Target] = {}
    for pair in (tuple(key.split("-")) for key in keys):
        if len(calibration.qubits.keys() & set(pair)) == 2:
            pairs.setdefault(frozenset(pair), pair)
    return [*((qubit,) for qubit in calibration.qubits), *pairs.values()]


def stray_pairs(calibration: Calibration) -> list[str]:
    """The keys of two-qubit natives that name a qubit which the platform does not have."""
    keys = calibration.get("native_gates.two_qubit") or {}
    return [key for key in keys if not calibration.qubits.keys() >= set(key.split("-"))]


def assess_targets(calibration: Calibration, targets: Sequence[Target]) -> list[Readiness]:
    """Hold each target against every study, as `optimize` does before it plays."""
    studies = dict(_loadable_studies())
    return [_assess(calibration, target, studies) for target in targets]


def _loadable_studies() -> Iterator[tuple[str, Study]]:
    for name in plugins.available(plugins.STUDIES):
        try:
            yield name, load_study(name)
        except BadInput:
            continue  # A graph, or a study that needs more than its name.


def _assess(calibration: Calibration, target: Target, studies: dict[str, Study]) -> Readiness:
    by_qubit = {qubit: list(_qubit_gaps(calibration, qubit)) for qubit in target}
    gaps = by_qubit[target[0]]
    if len(target) > 1:
        gaps = [
            _Gap(f"Qubit {qubit} is not ready.", _first_command(own))
            for qubit, own in by_qubit.items()
            if own
        ]
    if len(target) == 2:
        gaps += _pair_gaps(calibration, target)
    remarks = list(_bias_remarks(calibration, target[0])) if len(target) == 1 else []
    if gaps:
        missing = list(dict.fromkeys(gap.text for gap in gaps))
        return Readiness(label(target), [], missing + remarks, {}, _first_command(gaps))
    runnable, refused = [], {}
    for name, study in studies.items():
        if all(not own.qubits or len(target) in own.qubits for own in study.objectives()):
            try:
                check_study(study, calibration, [target])
            except BadInput as error:
                refused[name] = str(error)
            else:
                runnable.append(name)
    choices = [name for name in _FIRST_CHOICES if name in runnable] or runnable
    command = f"tuneloop optimize {choices[0]} {target_flag(target)}" if choices else None
    return Readiness(label(target), runnable, remarks, refused, command)


def _first_command(gaps: Sequence[_Gap]) -> str | None:
    return gaps[0].command if all(gap.command for gap in gaps) else None


def _bias_remarks(calibration: Calibration, qubit: str) -> Iterator[str]:
    """A bias past the limits stops flux sweeps and flux gates, but no study of the qubit alone."""
    path = f"configs.{calibration.qubits[qubit].flux}.offset"
    if (offset := calibration.get(path)) is not None:
        inspector = Inspector(calibration)
        if refusal := find_refusal(lambda _: inspector.check_changes({path: offset}), (qubit,)):
            yield f"In parameters.json, {path} cannot be swept or pulsed from. {refusal}"


def _qubit_gaps(calibration: Calibration, qubit: str) -> Iterator[_Gap]:
    gates, flag = Gates(calibration, (qubit,)), target_flag((qubit,))
    yield from _unplayable(gates, lambda: gates.readout(0))
    yield from _unplayable(gates, lambda: gates.schedule([rotate(math.pi)]).elements)
    for fault in placeholder_faults(calibration, (qubit,)):
        yield _Gap(str(fault), fault.protocol and f"tuneloop run {fault.protocol} {flag}")
    channel = calibration.qubits[qubit].acquisition
    config = calibration.document["configs"].get(channel)
    if config is not None and None in (config.get("threshold"), config.get("iq_angle")):
        command = f"tuneloop run classify {flag}"
        problem = f"In parameters.json, configs.{channel} has no threshold and angle to classify by"
        yield _Gap(f"{problem}. Find them with `{command}`.", command)


def _pair_gaps(calibration: Calibration, pair: Target) -> Iterator[_Gap]:
    gates = Gates(calibration, pair)
    stored = {kind: path for kind in ENTANGLERS if (path := calibration.native_path(pair, kind))}
    if not stored:
        place = f"native_gates.two_qubit.{calibration.pair_key(*pair) or '-'.join(pair)}"
        yield _Gap(
            f"In parameters.json, {place} has no {' or '.join(ENTANGLERS)}. Add a rough one."
        )
        return
    by_kind = []
    for kind, path in stored.items():
        gaps = [
            gap if gap.text.startswith("In ") else _Gap(f"In parameters.json, {path}: {gap.text}")
            for gap in _unplayable(gates, partial(gates.native, kind, 0, 1))
        ]
        if not gaps and not any(element.get("amplitude") for _, element in calibration.get(path)):
            protocol = "hamiltonian-tomography" if kind == "CNOT" else "chevron"
            command = f"tuneloop run {protocol} {target_flag(pair)}"
            problem = f"In parameters.json, {path} plays no pulse with an amplitude"
            has_pulse = any(element["kind"] == "pulse" for _, element in calibration.get(path))
            remedy = f"Find one with `{command}`" if has_pulse else "Add a rough pulse"
            gaps = [_Gap(f"{problem}. {remedy}.", command if has_pulse else None)]
        by_kind.append(gaps)
    # With one gate that plays, the studies of the others say what is wrong with those.
    if all(by_kind):
        yield from (gap for gaps in by_kind for gap in gaps)


def _unplayable(gates: Gates, build: Callable[[], Sequence[Element]]) -> Iterator[_Gap]:
    """Why the elements that `build` returns cannot be made, or break a limit."""
    inspector = Inspector(gates.calibration)
    refusal = find_refusal(lambda _: inspector.check_sequence(PulseSequence(build())), gates.target)
    if refusal is not None:
        yield _Gap(str(refusal))
