"""The natives that a result changes, sample by sample, before and after."""

from typing import Any

import numpy as np

from tuneloop.device import paths
from tuneloop.device.calibration import Calibration
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.runs.records.results import TargetResult

_NATIVE_DEPTH = 4
"""The keys in `native_gates.single_qubit.0.RX`."""
_MOST_SAMPLES = 1000


def changed_pulses(began: Calibration, result: TargetResult) -> list[Figure]:
    changes = {p: c for p, c in result.changes.items() if p.startswith("native_gates.")}
    before = began.with_changes({p: c.old for p, c in changes.items() if c.old is not None})
    after = began.with_changes({path: change.new for path, change in changes.items()})
    natives = dict.fromkeys(paths.split(began.document, path)[:_NATIVE_DEPTH] for path in changes)
    figures = []
    for keys in (keys for keys in natives if len(keys) == _NATIVE_DEPTH):
        path = ".".join(map(str, keys))
        old, new = (
            _waveforms(side.get(path) or [], side.sampling_rate) for side in (before, after)
        )
        for channel, shape in new.items():
            if shape != old.get(channel):
                series = [
                    curve.model_copy(update={"name": f"{side}, {curve.name}"})
                    for side, curves in (("before", old.get(channel, [])), ("after", shape))
                    for curve in curves
                ]
                title = f"{keys[-1]} pulse on {channel}"
                figures.append(
                    Figure(
                        title=title, x_label="Time", x_unit="ns", y_label="Amplitude", series=series
                    )
                )
    return figures


def _waveforms(native: list[Any], rate: float) -> dict[str, list[Series]]:
    """I, and Q where there is any, on each channel. `rate` is in samples per ns."""
    from qibolab import Pulse, PulseSequence, Readout

    pieces: dict[str, list[Any]] = {}
    for channel, item in PulseSequence.load(native).align_to_delays():
        pulse = item.probe if isinstance(item, Readout) else item
        silence = np.zeros((2, int(item.duration * rate)))
        # Some labs store real samples in complex arrays.
        samples = np.real(pulse.envelopes(rate)) if isinstance(pulse, Pulse) else silence
        pieces.setdefault(channel, []).append(samples)
    shapes = {}
    for channel, parts in pieces.items():
        # The zeros on either side show a rectangle's edges.
        samples = np.pad(np.concatenate(parts, axis=1), ((0, 0), (1, 1)))
        count = samples.shape[1]
        kept = np.unique([1, count - 2, count - 1, *range(0, count, 1 + count // _MOST_SAMPLES)])
        times = ((kept - 0.5) / rate).tolist()
        shapes[channel] = [
            Series(name=name, x=times, y=row[kept].tolist(), style="line")
            for name, row in zip("IQ", samples, strict=True)
            if row.any()
        ]
    return {channel: shape for channel, shape in shapes.items() if shape}
