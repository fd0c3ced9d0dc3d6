"""Knobs that reshape a pulse: `drive.shape.i1`, `drive.shape.q2`, `flux.shape.3` and so on.

Each adds a harmonic to the envelope as it stands, in units of its peak, and so starts at 0.
"""

import re
from typing import Any

from tuneloop.device.bindings import Binding
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.envelopes import custom_envelope, samples_of, stored_form
from tuneloop.device.natives.flux_native import PairNative
from tuneloop.errors import BadInput
from tuneloop.sequences.harmonics import harmonic
from tuneloop.tuning.spaces.qubit_bindings import list_drive_paths

_NAME = re.compile(r"(?:drive\.shape\.([iq])|flux\.shape\.)([1-9]\d{0,2})")


def is_shape(parameter: str) -> bool:
    return parameter.startswith(("drive.shape", "flux.shape"))


def shape_binding(parameter: str, calibration: Calibration, target: Target) -> Binding:
    """The binding for one coefficient."""
    if (match := _NAME.fullmatch(parameter)) is None or parameter == "drive.shape.q1":
        raise BadInput(
            f"{parameter!r} names no coefficient. Write drive.shape.i1, drive.shape.q2 or "
            "flux.shape.1, or a higher harmonic."
        )
    quadrature, order = match[1], int(match[2])
    pulse = (_half_turn if quadrature else _flux_pulse)(calibration, target)
    envelope, duration = f"{pulse}.envelope", calibration.get(f"{pulse}.duration")
    length = int(duration * calibration.sampling_rate + 1e-9)
    if order > length:
        raise BadInput(
            f"A pulse of {length} samples has no harmonic {order}. Use a search space that "
            f"stops at {length}."
        )
    try:
        peak = abs(samples_of(calibration.get(envelope), length)).max()
    except (AssertionError, ValueError):
        raise BadInput(f"{envelope} does not fit {duration:g} ns. Mend the pulse.") from None
    added = peak * harmonic(order, length).astype(complex)
    if quadrature == "q":
        # Net area on Q turns the axes of all pulses alike. No experiment sees that, so a search
        # would wander along it.
        first = harmonic(1, length)
        added = 1j * (added - first * added.sum() / first.sum())

    def changes(value: float, so_far: Calibration) -> dict[str, Any]:
        if value == 0:
            return {}
        samples = samples_of(so_far.get(envelope), length) + value * added
        return {envelope: stored_form(custom_envelope(samples))}

    return Binding(0.0, changes)


def _half_turn(calibration: Calibration, target: Target) -> str:
    """The pulse that gates are made of: where there is an RX90 it plays, and it comes last."""
    return list_drive_paths(calibration, target)[-1]


def _flux_pulse(calibration: Calibration, target: Target) -> str:
    return PairNative.of(calibration, target, "CZ").longest_pulse().path
