"""Targets, named as the platform names them."""

import logging
from collections.abc import Sequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.couplers import joined_pair
from tuneloop.errors import BadInput, unknown

TargetSpec = int | str | tuple[int | str, ...]
Targets = TargetSpec | Sequence[TargetSpec]
"""`0`, `"D1"`, `"all"`, a pair as `(0, 1)` or `"0,1"`, `"all pairs"`, or a list of those.

`"coupler NAME"` and `"all couplers"` stand for the pairs that those join.
"""
ALL_QUBITS = "all"
ALL_PAIRS = "all,all"
ALL_COUPLERS = "all couplers"
COUPLER = "coupler "

_log = logging.getLogger(__name__)


def label(target: Target) -> str:
    """A target as it is typed and printed: `0`, `0,1`."""
    return ",".join(target)


def parse_label(text: str) -> Target:
    """The target that a label stands for. Its names are not checked against any platform."""
    return tuple(text.split(","))


def as_labels(targets: Targets) -> list[str]:
    """Targets as text, before any platform is known."""
    specs = (
        [targets]
        if isinstance(targets, str | tuple) or not hasattr(targets, "__iter__")
        else targets
    )
    parts = (spec if isinstance(spec, tuple | list) else str(spec).split(",") for spec in specs)
    return [",".join(str(part).strip() for part in group) for group in parts]


def resolve(calibration: Calibration, labels: Sequence[str]) -> list[Target]:
    """Check names against the platform. Unlike in Qibolab, a number is never a position."""
    qubits = list(calibration.qubits)
    if not labels:
        raise BadInput(
            f"No target was given. Add --qubit all, --qubit NAME ({', '.join(qubits)}) "
            "or --pair NAME,NAME."
        )
    targets: list[Target] = []
    for text in labels:
        if text == ALL_QUBITS and text not in qubits:
            targets += [(q,) for q in qubits if calibration.native_path((q,), "MZ")]
            if unread := [q for q in qubits if not calibration.native_path((q,), "MZ")]:
                _log.warning("Left out, with no MZ native: qubit %s.", ", ".join(unread))
        elif text in (ALL_PAIRS, "all pairs") and text not in qubits:
            targets += pairs(calibration)
        elif text not in qubits and (couplers := _named_couplers(calibration, text)):
            targets += _joined_pairs(calibration, couplers)
        else:
            targets.append(_group(text, qubits))
    if not targets:
        raise BadInput("The platform has no such targets. `tuneloop check` says what they lack.")
    return list({frozenset(target): target for target in targets}.values())


def cross_pairs(calibration: Calibration) -> list[Target]:
    """Each pair with a channel for cross-resonance, control first, even if it has no gate yet."""
    found: dict[frozenset[str], Target] = {}
    for control, channels in calibration.qubits.items():
        for target in channels.cross:
            if target in calibration.qubits:
                found.setdefault(frozenset((control, target)), (control, target))
    return list(found.values())


def pairs(calibration: Calibration) -> list[Target]:
    """The pairs of the platform's qubits that have a native gate."""
    stored = calibration.get("native_gates.two_qubit") or {}
    named = [tuple(key.split("-")) for key, natives in stored.items() if any(natives.values())]
    return [pair for pair in named if len(calibration.qubits.keys() & set(pair)) == 2]


def _named_couplers(calibration: Calibration, text: str) -> list[str]:
    """The couplers that a label stands for. A name that no qubit has needs no word before it."""
    name = text.removeprefix(COUPLER)
    if (name != text or text == ALL_COUPLERS) and not calibration.couplers:
        raise BadInput("The platform has no couplers. Give qubits or pairs.")
    if text == ALL_COUPLERS:
        return list(calibration.couplers)
    # A coupler whose line is coupler_0/flux is known to Qibolab as 0.
    for own in (name, name.removeprefix("coupler_")):
        if own in calibration.couplers and (own != text or not own.isdecimal()):
            return [own]
    if name != text:
        raise unknown("coupler", name, calibration.couplers)
    return []


def _joined_pairs(calibration: Calibration, couplers: list[str]) -> list[Target]:
    joined = {name: joined_pair(calibration, name) for name in couplers}
    if unplaced := [name for name, pair in joined.items() if pair is None]:
        problem = (
            f"Nothing tells which pair coupler {', '.join(unplaced)} joins. Add a pulse on its "
            "line, even of amplitude 0, to that pair's native in parameters.json."
        )
        if len(unplaced) == len(joined):
            raise BadInput(problem)
        _log.warning("%s Until then it is left out.", problem)
    return [pair for pair in joined.values() if pair]


def _group(text: str, qubits: list[str]) -> Target:
    group = parse_label(text)
    for name in group:
        if name not in qubits:
            raise unknown("qubit", name, qubits)
    if len(set(group)) < len(group):
        raise BadInput(f"The target {text} names a qubit twice. Give different qubits.")
    return group
