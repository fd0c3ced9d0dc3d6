"""Whether a stored pulse gives a waveform. Qibolab loads many that it cannot play."""

import math
from typing import Any

import numpy as np

MAX_SAMPLES = 10**8


def waveform_fault(element: Any, sampling_rate: float) -> tuple[str, str] | None:
    """The damaged field of a native's element and what is wrong with it; None if it plays."""
    pulse = element.probe if element.kind == "readout" else element
    prefix = "" if pulse is element else "probe."
    for field in ("duration", "amplitude", "relative_phase", "phase"):
        value = getattr(pulse, field, 0.0)
        if not math.isfinite(value):
            return f"{prefix}{field}", f"is {value:g}"
    samples = int(pulse.duration * sampling_rate + 1e-9)
    if pulse.duration < 0 or (pulse.kind == "pulse" and samples > MAX_SAMPLES):
        return f"{prefix}duration", f"is {pulse.duration:g} ns"
    if pulse.kind != "pulse" or not samples:
        return None
    problem = _envelope_fault(pulse.envelope, samples)
    return None if problem is None else (f"{prefix}envelope", f"is damaged: {problem}")


def _envelope_fault(envelope: Any, samples: int) -> str | None:
    names = ("i_", "q_") if envelope.kind == "custom" else ()
    arrays = {name: np.asarray(getattr(envelope, name)) for name in names}
    for name, stored in arrays.items():
        if stored.dtype.kind not in "biufc" or stored.ndim != 1 or not stored.size:
            return f"{name} is no list of numbers"
    for name, stored in arrays.items():
        if len(stored) != samples:
            return f"{name} has {len(stored)} samples, and the pulse lasts {samples}"
    try:
        with np.errstate(all="ignore"):
            waveform = np.asarray(envelope.envelopes(samples))
    except (AssertionError, ArithmeticError, ValueError, TypeError):
        return f"this {envelope.kind} shape does not fit into {samples} samples"
    return None if np.isfinite(waveform).all() else "its samples are not finite"
