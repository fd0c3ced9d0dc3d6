"""Weigh each moment of the readout by how much the two states differ in it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.traces import fit_weights
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Element, Gates
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.stored_arrays import decode_array, encode_arrays
from tuneloop.protocols.parts.traces import record_traces
from tuneloop.protocols.protocol import Acquisition, Protocol, Settings, Shots
from tuneloop.protocols.scan import Scan, Scanning, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series

_SLICES = 8
_STEP = 4.0
"""In ns: instruments count windows in these."""
_LEAST_GAIN = 1.02
"""Less is not worth a kernel, which ties the readout to its present length."""


class WeightsSettings(Settings):
    shots: Shots = 3000
    """Of each state."""


def _window_path(gates: Gates) -> str:
    gates.native("MZ", 0)
    native = gates.calibration.native_path(gates.target, "MZ") or ""
    for index, (_, item) in enumerate(gates.calibration.get(native)):
        if item["kind"] == "readout":
            return f"{native}.{index}.1.acquisition.duration"
        if item["kind"] == "acquisition":
            return f"{native}.{index}.1.duration"
    raise BadInput(f"The MZ native of qubit {gates.target[0]} acquires nothing. Mend it.")


def _both_states(gates: Gates) -> list[list[Element]]:
    return [then_measure(gates, gates.rotation(angle).elements) for angle in (0.0, math.pi)]


def _sliced_traces(gates: Gates, window: float, shots: int) -> Scanning[Sweep]:
    """Coarse traces without a scope: what each longer integration adds to the last."""
    ends = _STEP * max(window // (_SLICES * _STEP), 1) * np.arange(1, _SLICES + 1)
    sequences = []
    for end in ends:
        shortened = gates.calibration.with_changes({_window_path(gates): float(end)})
        sequences += _both_states(Gates(shortened, gates.target))
    points = yield Scan(sequences, [], shots, returns="shots")
    sums = points.mean(axis=1).reshape(_SLICES, 2).T * ends
    variances = points.var(axis=1).reshape(_SLICES, 2).T * ends**2 / (2 * shots)
    variances[:, 1:] += variances[:, :-1].copy()
    sweep = Sweep.on_grid(np.diff(sums, prepend=0) / ends[0], state=[0, 1], time=ends - ends[0] / 2)
    sweep = sweep.with_columns(noise=np.sqrt(variances).ravel() / ends[0])
    return replace(sweep, notes=("The driver takes no weights; this is what they would gain.",))


def acquire(gates: Gates, settings: WeightsSettings) -> Acquisition:
    calibration = gates.calibration
    window = float(calibration.get(_window_path(gates)))
    if not calibration.limits.integration_weights:
        return (yield from _sliced_traces(gates, window, settings.shots))
    path = values.config_path(gates, "acquisition", "kernel")
    kernel = decode_array(stored, path) if (stored := calibration.get(path)) else None
    time, traces = yield from record_traces(
        gates, _both_states(gates), window=window, shots=settings.shots
    )
    sweep = Sweep.on_grid(traces, state=[0, 1], time=time)
    if kernel is None:
        return sweep
    weights = np.append(kernel if np.isrealobj(kernel) else np.abs(kernel), np.zeros(len(time)))
    return sweep.with_columns(weight=np.tile(weights[: len(time)], 2))


def fit(sweep: Sweep, settings: WeightsSettings) -> Fit:
    ground, excited = sweep.where(state=0), sweep.where(state=1)
    if not np.array_equal(ground["time"], excited["time"]):
        raise NoEstimate("the traces of the two states need the same times")
    present = ground["weight"] if "weight" in sweep else np.ones(len(ground["time"]))
    noise = np.hypot(ground["noise"], excited["noise"]) if "noise" in sweep else None
    return fit_weights(ground["time"], excited.iq - ground.iq, present, noise)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    names = {0: "prepared 0", 1: "prepared 1"}
    drawn = [*lines("time", "ns", by="state", names=names, title="Traces")(sweep, None)]
    if found and found.curve:
        time = np.unique(sweep["time"])
        best = Series(name="best", x=time.tolist(), y=found.curve(time).tolist(), style="line")
        drawn.append(
            Figure(title="Weights", x_label="Time", x_unit="ns", y_label="Weight", series=[best])
        )
    return drawn


def propose(found: Fit, gates: Gates, settings: WeightsSettings) -> Changes | None:
    calibration, gain = gates.calibration, found["snr_gain"]
    if not calibration.limits.integration_weights:
        return None
    if gain.value < _LEAST_GAIN or not values.differs(gain, 1.0):
        return {}
    assert found.curve is not None
    samples = int(calibration.get(_window_path(gates)) * calibration.sampling_rate)
    weights = found.curve(np.arange(samples) / calibration.sampling_rate)
    return {values.config_path(gates, "acquisition", "kernel"): encode_arrays(weights)}


readout_weights = Protocol(
    settings=WeightsSettings,
    axes={"state": "", "weight": "", "noise": "V", "time": "ns"},
    acquire=acquire,
    fit=fit,
    results=("snr_gain",),
    figures=figures,
    propose=propose,
)
