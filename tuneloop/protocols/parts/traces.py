"""Raw traces of the readout, without the carrier that some instruments leave on them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.analysis.readout.traces import remove_carrier
from tuneloop.device.gates import Element, Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.scan import Scan, Scanning


def record_traces(
    gates: Gates,
    sequences: Sequence[Sequence[Element]],
    *,
    window: float,
    shots: int,
    changes: Mapping[str, Any] | None = None,
    relaxation_time: float | None = None,
) -> Scanning[tuple[Array, Complex]]:
    """The times (ns) since the acquisition opened, up to `window`, and each sequence's trace."""
    traces = yield Scan(
        sequences,
        [],
        shots,
        relaxation_time=relaxation_time,
        returns="trace",
        changes=changes or {},
    )
    rate = gates.calibration.sampling_rate
    # A Qblox scope records its whole memory, whatever the window.
    traces = traces[:, : int(window * rate)]
    if traces.shape[1] < 2:
        raise NoEstimate("the instruments returned no trace")
    time = np.arange(traces.shape[1]) / rate
    probe = values.config(gates, "probe", "frequency")
    configs = gates.calibration.get("configs").values()
    carriers = [probe - each["frequency"] for each in configs if {"power", "frequency"} <= {*each}]
    nyquist = 0.5e9 * rate
    return time, remove_carrier(time, traces, [f for f in carriers if abs(f) <= nyquist])
