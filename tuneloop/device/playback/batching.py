"""Plays many candidates' experiments, on many targets, in as few calls as they allow."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from qibolab import AcquisitionType, AveragingMode, PulseSequence

from tuneloop.device.calibration import Target
from tuneloop.device.device import Device, Updates
from tuneloop.device.drivers.driver import CannotCompile
from tuneloop.device.gates import Gates, GateSchedule
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.candidate_sweeps import Grid, build_sweepers, find_grids
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.errors import NoEstimate
from tuneloop.sequences.experiment import Experiment

Order = tuple[Gates, Experiment]
Answer = NDArray[Any] | NoEstimate


@dataclass
class _Lane:
    """What one target plays in a call."""

    channels: set[str]
    grids: list[Grid]
    """All have the same shape and configs."""


@dataclass
class _Call:
    shots: int
    iq: bool
    relaxation_time: float | None
    shape: tuple[int, ...]
    """Of its sweep."""
    shared: Updates
    """Changes to configs that belong to no target of the call, such as an oscillator's."""
    lanes: dict[Target, _Lane] = field(default_factory=dict)

    def admits(self, target: Target, channels: set[str], grid: Grid) -> bool:
        """Whether a target that uses `channels` can play `grid` in this call."""
        if target in self.lanes:
            present = self.lanes[target].grids[0]
            if _within(present.updates, channels) != _within(grid.updates, channels):
                return False
            if present.swept_frequencies() != grid.swept_frequencies():
                return False
        elif any(channels & lane.channels for lane in self.lanes.values()):
            return False
        # They must also agree on every config that no playing target owns.
        owned = channels.union(*(lane.channels for lane in self.lanes.values()))
        others = (self.shared.keys() | grid.updates.keys()) - owned
        return all(self.shared.get(name) == grid.updates.get(name) for name in others)

    @property
    def averaged(self) -> bool:
        """One qubit's counts follow from its mean. Joint counts and IQ points need single shots."""
        return not self.iq and all(len(target) == 1 for target in self.lanes)


def _within(updates: Updates, channels: set[str]) -> Updates:
    return {name: fields for name, fields in updates.items() if name in channels}


def play_experiments(device: Device, orders: Sequence[Order]) -> list[Answer]:
    """Each order's data, or the reason that it has none."""
    answers: dict[int, Answer] = {}
    schedules: dict[int, list[GateSchedule]] = {}
    for number, (gates, experiment) in enumerate(orders):
        try:
            schedules[number] = _inspected(gates, experiment)
        except LimitExceeded as error:
            answers[number] = NoEstimate(str(error))
    plain = [Grid([number], device.updates(orders[number][0].calibration)) for number in schedules]
    swept = find_grids(device, plain, orders, schedules)
    # A call has one sweep, so sweeps of several shapes can cost more calls than they save.
    choices = (_group(swept, orders), _group(plain, orders))
    for call in min(choices, key=lambda calls: _rough_overhead(device, calls, schedules)):
        answers |= _play_or_isolate(device, call, orders, schedules)
    return [answers[number] for number in range(len(orders))]


def _rough_overhead(
    device: Device, calls: Sequence[_Call], schedules: dict[int, list[GateSchedule]]
) -> tuple[float, int]:
    """The lab time in ns of the calls and of compiling, at two lines a pulse; then their number."""
    grids = [grid for call in calls for lane in call.lanes.values() for grid in lane.grids]
    pulses = sum(schedule.pulses for grid in grids for schedule in schedules[grid.orders[0]])
    overhead = device.prices.overhead(calls=len(calls), programs=len(calls), lines=2 * pulses)
    return overhead, len(calls)


def _inspected(gates: Gates, experiment: Experiment) -> list[GateSchedule]:
    schedules = [gates.schedule(program) for program in experiment.programs]
    readouts = [item for qubit in range(len(gates.target)) for item in gates.native("MZ", qubit)]
    inspector = Inspector(gates.calibration)
    for elements in (readouts, *(schedule.elements for schedule in schedules)):
        inspector.check_sequence(PulseSequence(elements))
    return schedules


def _group(grids: Sequence[Grid], orders: Sequence[Order]) -> list[_Call]:
    calls: list[_Call] = []
    footprints: dict[Target, set[str]] = {}
    for grid in grids:
        gates, experiment = orders[grid.orders[0]]
        target = gates.target
        kind = (experiment.shots, experiment.iq, experiment.relaxation_time, grid.shape)
        if target not in footprints:
            footprints[target] = gates.calibration.footprint(target)
        channels = footprints[target]
        for call in calls:
            is_alike = (call.shots, call.iq, call.relaxation_time, call.shape) == kind
            if is_alike and call.admits(target, channels, grid):
                break
        else:
            call = _Call(*kind, shared=dict(grid.updates))
            calls.append(call)
        call.lanes.setdefault(target, _Lane(channels, [])).grids.append(grid)
        call.shared = {name: new for name, new in call.shared.items() if name not in channels}
    return calls


def _play_or_isolate(
    device: Device, call: _Call, orders: Sequence[Order], schedules: dict[int, list[GateSchedule]]
) -> dict[int, Answer]:
    """If the driver refuses a call, each target tries alone, so that only the cause fails."""
    try:
        return _play_call(device, call, orders, schedules)
    except CannotCompile as error:
        if len(call.lanes) == 1:
            (lane,) = call.lanes.values()
            return {order: NoEstimate(str(error)) for grid in lane.grids for order in grid.orders}
    answers: dict[int, Answer] = {}
    for target, lane in call.lanes.items():
        alone = replace(call, lanes={target: lane})
        answers |= _play_or_isolate(device, alone, orders, schedules)
    return answers


def _play_call(
    device: Device, call: _Call, orders: Sequence[Order], schedules: dict[int, list[GateSchedule]]
) -> dict[int, Answer]:
    # A grid's first order stands for all of it: the sweepers make the others.
    rows = []
    for lanes in _turns(call, orders):
        queues = [
            _interleaved([grid.orders[0] for grid in lane.grids], schedules) for lane in lanes
        ]
        rows += [[slot for slot in row if slot] for row in itertools.zip_longest(*queues)]
    sequences, pulses, targets = [], [], []
    ids: dict[tuple[int, int], list[Any]] = {}
    for row in rows:
        sequence, row_ids = merge([(orders[order][0], schedules[order][n]) for order, n in row])
        sequences.append(sequence)
        pulses.append(sum(schedules[order][n].pulses for order, n in row))
        targets.append([orders[order][0].target for order, _ in row])
        ids.update(zip(row, row_ids, strict=True))
    grids = [grid for lane in call.lanes.values() for grid in lane.grids]
    own_updates = [_within(lane.grids[0].updates, lane.channels) for lane in call.lanes.values()]
    options: dict[str, Any] = {
        "nshots": call.shots,
        "updates": [call.shared, *filter(None, own_updates)],
        "averaging_mode": AveragingMode.CYCLIC if call.averaged else AveragingMode.SINGLESHOT,
        "acquisition_type": (
            AcquisitionType.INTEGRATION if call.iq else AcquisitionType.DISCRIMINATION
        ),
    }
    if call.relaxation_time is not None:
        options["relaxation_time"] = call.relaxation_time
    results = device.send(
        sequences, pulses=pulses, targets=targets, sweepers=build_sweepers(grids), options=options
    )
    answers: dict[int, Answer] = {}
    for grid in grids:
        first = grid.orders[0]
        raw = [[results.get(id_) for id_ in ids[first, n]] for n in range(len(schedules[first]))]
        answers.update(zip(grid.orders, _read(raw, call), strict=True))
    return answers


class _MayNeedRest(Protocol):
    """An `Experiment`, or a protocol's `Scan`."""

    @property
    def neighbours_rest(self) -> bool: ...


def must_take_turns(one: tuple[Gates, _MayNeedRest], other: tuple[Gates, _MayNeedRest]) -> bool:
    """Whether two targets share a two-qubit gate, and either needs its neighbours at rest."""
    (gates, asked), (other_gates, other_asked) = one, other
    if not (asked.neighbours_rest or other_asked.neighbours_rest):
        return False
    pairs = itertools.product(gates.target, other_gates.target)
    return any(gates.calibration.pair_key(*pair) for pair in pairs)


def _turns(call: _Call, orders: Sequence[Order]) -> list[list[_Lane]]:
    """The lanes in groups that play at once.

    A lane that needs its neighbours at rest is never in a group with one of them.
    """
    first_orders = {target: orders[lane.grids[0].orders[0]] for target, lane in call.lanes.items()}
    turns: list[list[Target]] = []
    for target in call.lanes:
        for turn in turns:
            if not any(
                must_take_turns(first_orders[target], first_orders[other]) for other in turn
            ):
                turn.append(target)
                break
        else:
            turns.append([target])
    return [[call.lanes[target] for target in turn] for turn in turns]


def _interleaved(
    orders: list[int], schedules: dict[int, list[GateSchedule]]
) -> list[tuple[int, int]]:
    """Each (order, program). Candidates take turns, forth and back, so drift treats them alike."""
    slots = []
    for program in range(max(len(schedules[order]) for order in orders)):
        for order in reversed(orders) if program % 2 else orders:
            if program < len(schedules[order]):
                slots.append((order, program))
    return slots


def _read(raw: list[list[Any]], call: _Call) -> list[Answer]:
    """The answer at each point of the sweep, from the results by program and qubit."""
    points = math.prod(call.shape)
    shots = () if call.averaged else (call.shots,)
    expected = (*shots, *call.shape, 2) if call.iq else (*shots, *call.shape)
    results = [result for program in raw for result in program]
    for result in results:
        # Some drivers give a lone mean as an array of one.
        is_lone_mean = not expected and np.shape(result) == (1,)
        if result is None or not (np.shape(result) == expected or is_lone_mean):
            got = "no data" if result is None else f"data of shape {np.shape(result)}"
            return [NoEstimate(f"The instruments returned {got}, not {expected}.")] * points
    data = np.array(results, dtype=float).reshape(len(raw), -1, *shots, points, 2 if call.iq else 1)
    if not np.isfinite(data).all():
        return [NoEstimate("The instruments returned NaN.")] * points
    return [_answer(data[..., point, :], call) for point in range(points)]


def _answer(data: NDArray[np.float64], call: _Call) -> NDArray[Any]:
    """`data` is by program, qubit, shot unless averaged, and then I and Q or the one bit."""
    if call.iq:
        return data.swapaxes(1, 2)
    if call.averaged:
        ones = np.rint(data[:, 0, 0].clip(0, 1) * call.shots).astype(int)
        return np.stack([call.shots - ones, ones], axis=1)
    qubits = data.shape[1]
    states = np.einsum("pqs,q->ps", data[..., 0] > 0.5, 2 ** np.arange(qubits)[::-1])
    return np.stack([(states == state).sum(axis=1) for state in range(2**qubits)], axis=1)
