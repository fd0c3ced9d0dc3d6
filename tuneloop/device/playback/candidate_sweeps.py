"""Finds candidates that can be played as the points of one sweep.

They play the same programs, and differ only in amplitudes, phases and frequencies that lie on a
grid. The instruments then compile the programs once, and each further candidate costs only shots.
"""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from qibolab import Delay, Parameter, Pulse, Sweeper, VirtualZ

from tuneloop.device.device import Device, Updates
from tuneloop.device.gates import Element, Gates, GateSchedule
from tuneloop.sequences.experiment import Experiment


class SweepableSetting(NamedTuple):
    """One number that a sweeper could vary."""

    parameter: Parameter
    owner: Any
    """A pulse or a virtual Z, or the name of a channel."""
    value: float


class SweptSetting(NamedTuple):
    """One number, and its values along one axis of a grid."""

    parameter: Parameter
    owner: Any
    values: tuple[float, ...]


@dataclass(frozen=True)
class Grid:
    """Orders that one sweep plays. Without axes, it is a single order."""

    orders: list[int]
    """Their numbers, with the last axis varying fastest."""
    updates: Updates
    """The configs of the first."""
    axes: list[list[SweptSetting]] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis[0].values) for axis in self.axes)

    def swept_frequencies(self) -> list[list[SweptSetting]]:
        """These act on a whole channel, and so on every sequence of a call."""
        return [[s for s in axis if s.parameter is Parameter.frequency] for axis in self.axes]


def find_grids(
    device: Device,
    singles: Sequence[Grid],
    orders: Sequence[tuple[Gates, Experiment]],
    schedules: Mapping[int, list[GateSchedule]],
) -> list[Grid]:
    """The same orders as `singles`, joined into grids wherever the instruments can sweep them."""
    by_programs: dict[Hashable, list[Grid]] = {}
    for single in singles:
        gates, experiment = orders[single.orders[0]]
        programs = tuple(map(tuple, experiment.programs))
        key = (gates.target, experiment.shots, experiment.iq, experiment.relaxation_time, programs)
        by_programs.setdefault(key, []).append(single)
    grids = []
    for alike in by_programs.values():
        if len(alike) == 1:
            grids += alike
            continue
        families: dict[Hashable, list[tuple[Grid, list[SweepableSetting]]]] = {}
        for single in alike:
            (number,) = single.orders
            fixed, settings = _take_apart(orders[number][0], schedules[number], single.updates)
            families.setdefault(fixed, []).append((single, settings))
        for family in families.values():
            grid = _as_grid(family)
            # The driver's layer plays the other axes point by point, as singles would be played.
            if grid and any(_runs_in_one_program(device, axis) for axis in grid.axes):
                grids.append(grid)
            else:
                grids += [single for single, _ in family]
    return sorted(grids, key=lambda grid: min(grid.orders))


def _runs_in_one_program(device: Device, axis: Sequence[SweptSetting]) -> bool:
    return all(device.can_sweep(setting.parameter, setting.values) for setting in axis)


def _take_apart(
    gates: Gates, schedules: list[GateSchedule], updates: Updates
) -> tuple[Hashable, list[SweepableSetting]]:
    """All that no sweeper can vary in a candidate's sequences, and the numbers that one can."""
    distinct: dict[int, tuple[int, Element]] = {}
    pattern = tuple(
        distinct.setdefault(id(element[1]), (len(distinct), element))[0]
        for schedule in schedules
        for element in schedule.elements
    )
    fixed: list[Hashable] = [pattern, tuple(len(schedule.elements) for schedule in schedules)]
    settings = []
    for _, (channel, item) in distinct.values():
        if isinstance(item, Pulse):
            fixed.append((channel, item.duration, item.envelope))
            settings.append(SweepableSetting(Parameter.amplitude, item, item.amplitude))
            settings.append(SweepableSetting(Parameter.relative_phase, item, item.relative_phase))
        elif isinstance(item, VirtualZ):
            fixed.append(channel)
            settings.append(SweepableSetting(Parameter.phase, item, item.phase))
        else:
            fixed.append((channel, item.duration if isinstance(item, Delay) else id(item)))
    calibration = gates.calibration
    configs = {name: dict(fields) for name, fields in updates.items()}
    # An iSWAP's phase corrections are computed from the drive frequencies.
    if not any(schedule.carriers for schedule in schedules):
        for qubit in gates.target:
            for line in (calibration.qubits[qubit].drive, calibration.qubits[qubit].probe):
                frequency = calibration.document["configs"].get(line, {}).get("frequency")
                if line and frequency is not None:
                    settings.append(SweepableSetting(Parameter.frequency, line, frequency))
                    configs.get(line, {}).pop("frequency", None)
    readouts = [calibration.get(calibration.native_path((q,), "MZ") or "") for q in gates.target]
    changed = {name: fields for name, fields in configs.items() if fields}
    fixed.append(json.dumps([changed, readouts], sort_keys=True))
    return tuple(fixed), settings


def _as_grid(family: list[tuple[Grid, list[SweepableSetting]]]) -> Grid | None:
    """The candidates as a full grid, if they fill one. Settings in step share an axis."""
    table = np.array([[setting.value for setting in settings] for _, settings in family])
    columns_by_axis: dict[tuple[int, ...], list[int]] = {}
    for column in np.flatnonzero(np.ptp(table, axis=0)):
        ranks = np.unique(table[:, column], return_inverse=True)[1]
        # A setting that falls as another rises lies on the same axis.
        rising, falling = tuple(ranks.tolist()), tuple((ranks.max() - ranks).tolist())
        columns_by_axis.setdefault(min(rising, falling), []).append(int(column))
    shape = [max(places) + 1 for places in columns_by_axis]
    positions = list(zip(*columns_by_axis, strict=True))
    if not len(set(positions)) == math.prod(shape) == len(family):
        return None
    in_order = sorted(range(len(family)), key=positions.__getitem__)
    first, settings = family[in_order[0]]
    axes = []
    for places, columns in columns_by_axis.items():
        rows = [places.index(place) for place in range(max(places) + 1)]
        axes.append([SweptSetting(*settings[c][:2], _evened(table[rows, c])) for c in columns])
    return Grid([family[row][0].orders[0] for row in in_order], first.updates, axes)


def _evened(values: NDArray[np.float64]) -> tuple[float, ...]:
    """Knobs are rounded for storage, which can leave even steps too uneven for a sweeper."""
    even = np.linspace(values[0], values[-1], len(values))
    is_even = np.abs(values - even).max() < 1e-3 * abs(even[1] - even[0])
    return tuple((even if is_even else values).tolist())


def build_sweepers(grids: Sequence[Grid]) -> list[list[Sweeper]]:
    """The nested sweepers that play grids of one shape at once."""
    nested = []
    for axes in zip(*(grid.axes for grid in grids), strict=True):
        pulses: dict[tuple[Parameter, tuple[float, ...]], list[Any]] = {}
        frequencies: dict[str, tuple[float, ...]] = {}
        for parameter, owner, values in (setting for axis in axes for setting in axis):
            if parameter is Parameter.frequency:
                frequencies[owner] = values
            else:
                pulses.setdefault((parameter, values), []).append(owner)
        parallel = [
            Sweeper(parameter=Parameter.frequency, values=np.array(values), channels=[channel])
            for channel, values in frequencies.items()
        ]
        parallel += [
            Sweeper(parameter=parameter, values=np.array(values), pulses=owners)
            for (parameter, values), owners in pulses.items()
        ]
        nested.append(parallel)
    return nested
