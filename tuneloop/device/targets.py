"""Targets, named as the platform names them."""

import logging
from collections.abc import Sequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.errors import BadInput, unknown

TargetSpec = int | str | tuple[int | str, ...]
Targets = TargetSpec | Sequence[TargetSpec]
"""`0`, `"D1"`, `"all"`, a pair as `(0, 1)` or `"0,1"`, `"all pairs"`, or a list of those."""
ALL_QUBITS = "all"
ALL_PAIRS = "all,all"

_log = logging.getLogger(__name__)


def label(target: Target) -> str:
    """A target as it is typed and printed: `0`, `0,1`."""
    return ",".join(target)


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
        else:
            targets.append(_group(text, qubits))
    if not targets:
        raise BadInput("The platform has no such targets. `tuneloop check` says what they lack.")
    return list({frozenset(target): target for target in targets}.values())


def pairs(calibration: Calibration) -> list[Target]:
    """The pairs of the platform's qubits that have a native gate."""
    stored = calibration.get("native_gates.two_qubit") or {}
    named = [tuple(key.split("-")) for key, natives in stored.items() if any(natives.values())]
    return [pair for pair in named if len(calibration.qubits.keys() & set(pair)) == 2]


def _group(text: str, qubits: list[str]) -> Target:
    group = tuple(text.split(","))
    for name in group:
        if name not in qubits:
            raise unknown("qubit", name, qubits)
    if len(set(group)) < len(group):
        raise BadInput(f"The target {text} names a qubit twice. Give different qubits.")
    return group
