"""A flux line: the natives' pulses on it, and what its predistortion filters make of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qibolab import DcConfig, Pulse, PulseSequence

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.device.calibration import Calibration


def pulses_on(calibration: Calibration, channel: str) -> dict[str, Array]:
    """The samples of every pulse that a two-qubit native plays on a channel, by its path."""
    found = {}
    for pair, natives in (calibration.get("native_gates.two_qubit") or {}).items():
        for gate, elements in natives.items():
            for index, (name, item) in enumerate(PulseSequence.load(elements or [])):
                if name == channel and isinstance(item, Pulse):
                    path = f"native_gates.two_qubit.{pair}.{gate}.{index}.1"
                    found[path] = np.real(item.i(calibration.sampling_rate))
    return found


def exponential_filter(amplitude: float, time: float, rate: float) -> dict[str, Any]:
    """The filter, as in parameters.json, that undoes a step of 1 + amplitude * exp(-t / time).

    `time` is in ns, and `rate` in samples per ns.
    """
    tau = time * rate
    # Qibolab's taps undo the line's value at the start of each sample, and a qubit feels the mean.
    return {"kind": "exp", "amplitude": amplitude * math.exp(-0.5 / tau), "tau": tau}


def apply_filters(filters: Sequence[Mapping[str, Any]], samples: Array) -> Array:
    """The samples as they leave filters that are given as in parameters.json."""
    from scipy.signal import lfilter

    for stage in DcConfig.model_validate({"offset": 0, "filters": filters}).filters:
        samples = lfilter(stage.feedforward, getattr(stage, "feedback", [1]), samples)
    return samples
