"""RFSoC boards, through Qibolab's driver for the qibosoq server. Each sequence is one program."""

import contextlib
import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qibolab import (
    Acquisition,
    AcquisitionType,
    AveragingMode,
    Parameter,
    Pulse,
    Readout,
    Sweeper,
)

from tuneloop.device.drivers.driver import Call, CallPlan, Driver, Element, Setup, is_even
from tuneloop.device.drivers.sweeps import adapt_calls, unroll
from tuneloop.device.drivers.timeline import SLACK_NS, Track, delay, tracks_of
from tuneloop.device.playback.cost import Prices

_SHAPES_OF_THE_SERVER = {"rectangular", "gaussian", "drag", "exponential"}
_STAGGER_NS = 1e-3
"""Enough to decide the driver's sorting, and far less than a tick of the board's clock."""
_FIXED_DELAY = (
    "it ignores an acquisition's delay. Set ro_time_of_flight in the controller's cfg, in "
    "platform.py."
)

_log = logging.getLogger(__name__)


class Rfsoc(Driver):
    name = "rfsoc"
    package = "qibosoq"
    prices = Prices(time_per_program=0.1e9, time_per_line=0.2e6)
    """A guess at the board's compiling and loading; we know of no published figure."""
    faults: ClassVar[dict[str, str]] = {
        "buffer length must be": "a waveform does not fit the board's memory. Shorten the pulse.",
        "max memory size": "a sequence does not fit the board's program memory. Use a smaller "
        "depth, or lower max_pulses_per_sequence in the limits file.",
        "NotImplementedError:": "its server has no such feature ({said:.600}).",
    }

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        return {"integration_weights": False}

    def samples_per_ns(self, reported: float) -> float:
        """The controller gives its rate in Hz, unless the lab has mended that."""
        return reported / 1e9 if reported > 1e6 else reported

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        return parameter is Parameter.frequency and is_even(values)

    def plan(self, request: Call, setup: Setup) -> CallPlan:
        """Unroll all that the board cannot sweep exactly.

        The driver would loop over those points too, but it mixes up the axes of single shots,
        and never changes a probe's amplitude.
        """
        if _moves_acquisition(request):
            return CallPlan([request], refusal=_FIXED_DELAY)
        loops = range(len(request.sweepers) - _board_sweeps_last_loop(request, setup))
        groups = setup.group_of()
        return adapt_calls(unroll(request, loops), lambda call: _adapted(call, groups))

    @contextlib.contextmanager
    def wrap_call(self, controller: Any) -> Iterator[None]:
        """The driver multiplies its rate in Hz by durations in ns, and samples that many points."""
        reported = controller.sampling_rate
        controller._sampling_rate = self.samples_per_ns(reported)
        try:
            yield
        finally:
            controller._sampling_rate = reported


def _moves_acquisition(request: Call) -> bool:
    updates = request.options.get("updates", ())
    return any("delay" in fields for update in updates for fields in update.values())


def _board_sweeps_last_loop(request: Call, setup: Setup) -> bool:
    """Only a drive's frequency, for mean IQ, and with one pulse on each channel.

    The board loads each channel's pulse once in a sweep. It would also truncate amplitude steps.
    """
    integrated = request.options["acquisition_type"] is AcquisitionType.INTEGRATION
    cyclic = request.options["averaging_mode"] is AveragingMode.CYCLIC
    if not (request.sweepers and integrated and cyclic):
        return False
    qubits = setup.calibration.qubits.values()
    drives = {name for qubit in qubits for name in (qubit.drive, *qubit.extra)}
    swept: set[str] = set()
    for sweeper in request.sweepers[-1]:
        if sweeper.parameter is not Parameter.frequency or not is_even(np.asarray(sweeper.values)):
            return False
        swept.update(sweeper.channels or ())
    for sequence in request.sequences:
        pulses = Counter(channel for channel, item in sequence if type(item) is Pulse)
        if not (swept <= pulses.keys() <= drives and set(pulses.values()) == {1}):
            return False
    return True


def _adapted(call: Call, groups: dict[str, int]) -> CallPlan:
    sequences = [_timed(sequence, groups) for sequence in call.sequences]
    sweepers = [[_ending_on_last_value(each) for each in parallel] for parallel in call.sweepers]
    # A delay before the swept pulse makes the driver loop over the points itself.
    swept = {name for parallel in sweepers for each in parallel for name in each.channels or ()}
    looped = [sum(name in swept for name, _ in each) > len(swept) for each in sequences]
    repeats = [math.prod(call.shape) if each else 1 for each in looped]
    sounding = [sum(item.kind != "delay" for _, item in each) for each in sequences]
    lines = sum(count * times for count, times in zip(sounding, repeats, strict=True))
    adapted = call.replace(
        sequences=sequences, sweepers=sweepers, programs=sum(repeats), lines=lines
    )
    return CallPlan([adapted])


def _ending_on_last_value(sweeper: Sweeper) -> Sweeper:
    """The driver sends the end of the range, one step past the last value, as the last value."""
    values = np.asarray(sweeper.values)
    step = (values[-1] - values[0]) / (len(values) - 0.5)
    return sweeper.model_copy(update={"range": (values[0], values[-1], step)})


def _timed(sequence: Sequence[Element], groups: dict[str, int]) -> list[Element]:
    """The sequence without `Align` and virtual Zs, each of which loses time in the driver."""
    tracks = tracks_of(sequence)
    leads = _leads(tracks, groups)
    elements: list[Element] = []
    for channel, track in sorted(tracks.items()):
        clock = -leads[channel]
        for start, item, frame in track.events:
            if start > clock + SLACK_NS:
                elements.append(delay(channel, start - clock))
            if type(item) is Pulse:
                if item.envelope.kind not in _SHAPES_OF_THE_SERVER:
                    _warn_of_samples()
                if frame:
                    phase = (item.relative_phase + frame) % math.tau
                    item = item.model_copy(update={"relative_phase": phase})
            elements.append((channel, item))
            clock = start + item.duration
    return elements


def _leads(tracks: dict[str, Track], groups: dict[str, int]) -> dict[str, float]:
    """How much later each channel starts (ns), so that readouts begin in the order of their names.

    The server answers in the order of time, and the driver reads that as the order of names.
    """
    first_reads: dict[str, float] = {}
    for channel, track in sorted(tracks.items()):
        reads = (e.start for e in track.events if type(e.item) in (Readout, Acquisition))
        if (start := next(reads, None)) is not None:
            first_reads[channel] = start
    latest = max(first_reads.values(), default=0.0)
    group_leads = {groups.get(name): latest - start for name, start in first_reads.items()}
    leads = {name: group_leads.get(groups.get(name), 0.0) for name in tracks}
    for rank, channel in enumerate(first_reads):
        leads[channel] += rank * _STAGGER_NS
    return leads


@cache
def _warn_of_samples() -> None:
    _log.warning(
        "This plays a pulse given by its samples. Qibolab sends those between -1 and 1, and "
        "qibosoq 0.1.4 takes them for DAC counts. Check on a scope that your server scales them."
    )
