"""Quantum Machines, through Qibolab's driver for the OPX+ and OPX1000."""

import contextlib
import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike
from qibolab import (
    AcquisitionType,
    Align,
    Parameter,
    Pulse,
    Readout,
    Rectangular,
    Sweeper,
    VirtualZ,
)

from tuneloop.device.drivers.driver import Call, CallPlan, Driver, Element, KnownSequence, Setup
from tuneloop.device.drivers.packing import Load, pack
from tuneloop.device.drivers.sweeps import (
    adapt_calls,
    copy_item,
    ids_of,
    replace_items,
    swept_ids,
    unroll,
    waveform_key,
    with_values,
)
from tuneloop.device.drivers.timeline import SLACK_NS, Event, delay, shared_virtual_z, tracks_of
from tuneloop.device.playback.cost import Prices

_TICK_NS = 4
"""The clock cycle, to which Qibolab's driver pads pulses (`qm/config/pulses.py`)."""
_SHORTEST_NS = 16
"""`MINIMUM_LENGTH` in the same file."""
_VOLTS = {"direct": 0.5, "amplified": 2.5}
_PROGRAM = {"readouts": 30, "pulses": 2500, "samples": 40_000}
"""For each channel, the most that the driver's own batches would give a lone qubit. The driver
counts all channels together, and a waveform each time that it plays, though it stores it once."""


class QuantumMachines(Driver):
    name = "quantum-machines"
    package = "qm"
    config_kinds = frozenset(
        {"opx-output", "qm-acquisition", "octave-oscillator", "mw-fem-oscillator"}
    )
    prices = Prices(time_per_program=2.5e9, time_per_line=1.5e6)
    """The latency is an estimate from labs' public reports; the compiling was measured."""
    pads_to = _TICK_NS
    faults: ClassVar[dict[str, str]] = {
        "beyond instrument bandwidth": "{said}. Narrow the sweep, or move the oscillator.",
        "Failed to compile": "the instrument's compiler refused the program. Use a smaller depth, "
        "or lower max_pulses_per_call in the limits file.",
        "register_pulse": "a pulse cannot be stored ({said:.200}). Each readout has to be one "
        "Readout on its acquisition channel, and each pulse a length that suits its shape.",
    }

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        volts = max(map(self.largest_offset, configs.values()), default=_VOLTS["direct"])
        return {
            "duration_grid": _TICK_NS,
            "min_delay": _SHORTEST_NS,
            "max_flux": max(volts, 1.0),
            "max_intermediate_frequency": 400e6,
            "resets_phases": False,
        }

    def largest_offset(self, config: Mapping[str, Any]) -> float:
        """In V. The driver would hold a swept offset there without a word."""
        return _VOLTS.get(config.get("output_mode", "direct"), _VOLTS["direct"])

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """A swept `relative_phase` ends by resetting the frame, with every virtual Z in it."""
        if parameter is Parameter.duration:
            return bool(np.min(values) >= _SHORTEST_NS)
        return parameter is not Parameter.relative_phase

    def plan(self, request: Call, setup: Setup) -> CallPlan:
        if request.options["acquisition_type"] is AcquisitionType.RAW:
            return super().plan(request, setup)
        loops = [
            number
            for number, parallel in enumerate(request.sweepers)
            if not all(
                self._sweeps(each) and not _moves_an_align(each, request) for each in parallel
            )
        ]
        return adapt_calls(unroll(request, loops), lambda call: _as_programs(call, setup))

    def _sweeps(self, sweeper: Sweeper) -> bool:
        on_readout = any(type(item) is Readout for item in sweeper.pulses or ())
        if on_readout and sweeper.parameter is not Parameter.amplitude:
            return False
        return self.can_sweep(sweeper.parameter, np.asarray(sweeper.values))

    @contextlib.contextmanager
    def wrap_call(self, controller: Any) -> Iterator[None]:
        """The controller keeps every pulse that it was ever given, and uploads them all again.

        Old readouts would stay too, with weights of another length.
        """
        before = copy.deepcopy(getattr(controller, "config", None))
        try:
            yield
        finally:
            if before is not None:
                controller.config = before


def _moves_an_align(sweeper: Sweeper, request: Call) -> bool:
    """Whether an `Align` waits for a swept duration. Retiming would make a fixed wait of it."""
    if sweeper.parameter not in (Parameter.duration, Parameter.duration_interpolated):
        return False
    swept = swept_ids(sweeper)
    for sequence in request.sequences:
        stretched = set()
        for channel, item in sequence:
            if item.id in swept:
                stretched.add(channel)
            elif type(item) is Align and channel in stretched:
                return True
    return False


def _as_programs(call: Call, setup: Setup) -> CallPlan:
    """One call for each program, so that the driver's own batching never sees two."""
    call, owners = _with_own_ids(call)
    groups = setup.group_of()
    sequences = [_retimed(sequence, owners, groups) for sequence in call.sequences]
    capacity = _PROGRAM if setup.joins else {"readouts": 0}
    calls = []
    for members in pack([_load(sequence) for sequence in sequences], capacity):
        joined = _joined([sequences[n] for n in members], call.options["relaxation_time"])
        calls.append(
            call.replace(
                sequences=[joined],
                sweepers=_sweepers_in(joined, call.sweepers),
                sources=[call.sources[n] for n in members],
                lines=len(joined),
            )
        )
    return CallPlan(calls)


def _with_own_ids(call: Call) -> tuple[Call, set[UUID]]:
    """Give one id to each distinct swept item of a channel, and return the ids.

    The driver keeps one waveform for each id, on one channel, and knows a readout only by its
    acquisition. It also searches the whole sequence for every id that a sweeper names.
    """
    sweepers = [sweeper for parallel in call.sweepers for sweeper in parallel]
    wanted = [swept_ids(sweeper) for sweeper in sweepers]
    if not any(wanted):
        return call, set()
    distinct: dict[Any, Any] = {}
    members: list[list[Any]] = [[] for _ in sweepers]

    def shared(channel: str, item: Any) -> list[Any] | None:
        owners = tuple(n for n, ids in enumerate(wanted) if not ids.isdisjoint(ids_of(item)))
        if not owners:
            return None
        is_read = type(item) is Readout
        key = item.id if is_read else (channel, owners, hash(item))
        if key not in distinct:
            distinct[key] = item if is_read else copy_item(item)
            for owner in owners:
                members[owner].append(distinct[key])
        return [distinct[key]]

    call, own = replace_items(call, shared), iter(members)
    loops = [
        [each.model_copy(update={"pulses": next(own) or each.pulses}) for each in parallel]
        for parallel in call.sweepers
    ]
    return call.replace(sweepers=loops), {item.id for item in distinct.values()}


def _sweepers_in(
    sequence: Sequence[Element], loops: Sequence[Sequence[Sweeper]]
) -> list[list[Sweeper]]:
    """The sweepers as one program needs them: the driver fails on an item that is not in it."""
    present = {item.id for _, item in sequence} if loops else set()
    trimmed = []
    for parallel in loops:
        points, kept = min(map(len, parallel)), []
        for sweeper in parallel:
            pulses = [item for item in sweeper.pulses or () if item.id in present]
            if pulses or sweeper.channels:
                values = np.asarray(sweeper.values)[:points]
                kept.append(with_values(sweeper, values, pulses=pulses or None))
        # The driver takes a lone sweeper's values for a range, and lists those of several.
        if not kept or (len(kept) == 1 and not _is_range(kept[0])):
            idle = np.linspace(0, 1, points)
            kept.append(Sweeper(parameter=Parameter.phase, values=idle, pulses=[VirtualZ(phase=0)]))
        trimmed.append(kept)
    return trimmed


def _is_range(sweeper: Sweeper) -> bool:
    """Whether the values are still evenly spaced once the driver has made integers of them."""
    values = np.asarray(sweeper.values, float)
    if sweeper.parameter in (Parameter.frequency, Parameter.duration):
        values = np.floor(values)
    return len(values) > 1 and bool(np.ptp(np.diff(values)) < 1e-12 < abs(values[1] - values[0]))


def _occupied(duration: float) -> int:
    """How long the instrument takes over a pulse or a wait of this many ns."""
    return max(math.ceil(duration / _TICK_NS - SLACK_NS) * _TICK_NS, _SHORTEST_NS)


def _wait(channel: str, duration: int) -> Element:
    """The driver plays a delay until the next tick after its end: one of 40 ns would take 44."""
    return delay(channel, duration - 1)


def _retimed(
    sequence: Sequence[Element], swept: set[UUID], groups: Mapping[str, int]
) -> list[Element]:
    """A sequence whose pulses the instrument starts together if they are meant to start together.

    Where it pads a pulse or cannot wait as briefly as asked, all that the same target plays
    later moves with it, so that a flux pulse of 38 ns never overlaps the next drive pulse.
    """
    moments: dict[tuple[int, float], list[tuple[str, Event]]] = defaultdict(list)
    for channel, track in tracks_of(sequence, swept).items():
        for event in track.events:
            moments[groups.get(channel, 0), round(event.start, 6)].append((channel, event))
    elements: list[Element] = []
    for _, own in itertools.groupby(sorted(moments), key=lambda moment: moment[0]):
        clocks: dict[str, int] = defaultdict(int)
        meant_ends: dict[str, float] = {}
        frames: dict[str, float] = defaultdict(float)
        lag = 0.0
        for moment in own:
            meant, events = moment[1], moments[moment]
            ended = [clocks[name] for name, end in meant_ends.items() if end <= meant + SLACK_NS]
            start = max([math.ceil((meant + lag) / _TICK_NS - SLACK_NS) * _TICK_NS, *ended])
            while any(0 < start - clocks[channel] < _SHORTEST_NS for channel, _ in events):
                start += _TICK_NS
            lag = start - meant
            for channel, (_, item, frame) in events:
                if start > clocks[channel]:
                    elements.append(_wait(channel, start - clocks[channel]))
                if abs(turn := math.remainder(frame - frames[channel], math.tau)) > 1e-9:
                    elements.append(shared_virtual_z(channel, turn))
                elements.append((channel, item))
                lasts = 0 if type(item) is VirtualZ else _occupied(item.duration)
                clocks[channel], meant_ends[channel] = start + lasts, meant + item.duration
                frames[channel] = frame
    return elements


def _load(sequence: Sequence[Element]) -> Load:
    load = Load()
    for channel, item in sequence:
        if type(item) is Readout:
            load.used[channel, "readouts"] += 1
            # The driver keeps one set of weights for a channel: that of its last readout.
            load.windows[channel] = item.duration
            load.stored[channel, hash(item)] = {(channel, "samples"): int(item.duration)}
        elif type(item) is Pulse:
            load.used[channel, "pulses"] += 1
            if type(item.envelope) is not Rectangular:
                key = (channel, item.relative_phase, *waveform_key(item))
                load.stored[key] = {(channel, "samples"): _occupied(item.duration)}
    return load


def _joined(sequences: Sequence[Sequence[Element]], relaxation: int) -> KnownSequence:
    """The sequences with a relaxation between them.

    An `Align` is the instrument's own here, and holds under swept durations too. The driver's
    way of joining goes by sums of delays, and its channels drift apart.
    """
    channels = sorted({channel for sequence in sequences for channel, _ in sequence})
    joined, duration = KnownSequence(), 0.0
    for number, sequence in enumerate(sequences):
        if number and channels:
            joint, pause = Align(), _occupied(relaxation)
            joined.data += [(channel, joint) for channel in channels]
            joined.data += [_wait(channel, pause) for channel in channels]
            duration += pause
        joined.data += sequence
        duration += max((track.end for track in tracks_of(sequence).values()), default=0.0)
    joined.known_duration = duration
    return joined
