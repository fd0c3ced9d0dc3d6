"""Plays what protocols ask for, with as many targets in one call as their channels allow."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qibolab import Acquisition, AcquisitionType, AveragingMode, PulseSequence, Readout

from tuneloop.device.device import Device
from tuneloop.device.drivers.driver import CannotCompile
from tuneloop.device.gates import Element, Gates
from tuneloop.device.playback import batching
from tuneloop.device.playback.batching import Answer, must_take_turns
from tuneloop.device.playback.inspection import Inspector
from tuneloop.errors import NoEstimate
from tuneloop.protocols.protocol import Playable
from tuneloop.protocols.scan import Scan
from tuneloop.sequences.experiment import Experiment


def check_request_limits(gates: Gates, request: object) -> None:
    """Raise `LimitExceeded` if the request may not be played."""
    sequences: Sequence[Sequence[Element]]
    if isinstance(request, Scan):
        inspector = Inspector(gates.calibration.with_changes(request.changes), request.sweepers)
        inspector.check_changes(request.changes)
        sequences = request.sequences
        for sequence in sequences:
            _acquisition(sequence)
    elif isinstance(request, Experiment):
        inspector = Inspector(gates.calibration)
        sequences = [gates.schedule(program).elements for program in request.programs]
        sequences += [gates.readout(qubit) for qubit in range(len(gates.target))]
    else:
        raise TypeError(f"it yielded {request!r:.60}; yield a Scan or an Experiment")
    for sequence in sequences:
        inspector.check_sequence(PulseSequence(sequence))


def play_requests(device: Device, orders: Sequence[tuple[Gates, Playable]]) -> list[Answer]:
    """Each order's data, or the reason that it has none."""
    experiments = {
        n: (g, asked) for n, (g, asked) in enumerate(orders) if isinstance(asked, Experiment)
    }
    scans = {n: (g, asked) for n, (g, asked) in enumerate(orders) if isinstance(asked, Scan)}
    answers = dict(
        zip(experiments, batching.play_experiments(device, list(experiments.values())), strict=True)
    )
    for group in _groups(scans):
        answers.update(zip(group, _play_or_isolate(device, [scans[n] for n in group]), strict=True))
    return [answers[n] for n in range(len(orders))]


@dataclass
class _ScanGroup:
    """Scans that share a call: they are acquired alike, and no two use the same channel."""

    form: tuple[Any, ...]
    channels: set[str]
    numbers: list[int]


def _groups(scans: dict[int, tuple[Gates, Scan]]) -> list[list[int]]:
    groups: list[_ScanGroup] = []
    for number, (gates, scan) in scans.items():
        form: tuple[Any, ...]
        # A module has one scope for all of its qubits.
        if scan.alone or scan.changes or scan.returns == "trace":
            form = (number,)
        else:
            form = (scan.shape[1:], scan.shots, scan.iq, scan.relaxation_time, scan.returns)
        channels = gates.calibration.footprint(gates.target)
        channels.update(channel for sequence in scan.sequences for channel, _ in sequence)
        for group in groups:
            has_room = group.form == form and channels.isdisjoint(group.channels)
            clashes = (must_take_turns(scans[number], scans[other]) for other in group.numbers)
            if has_room and not any(clashes):
                group.channels |= channels
                group.numbers.append(number)
                break
        else:
            groups.append(_ScanGroup(form, channels, [number]))
    return [group.numbers for group in groups]


def merged_sequences(scans: Sequence[Scan]) -> list[PulseSequence]:
    """The scans' sequences side by side."""
    rows = itertools.zip_longest(*(scan.sequences for scan in scans), fillvalue=())
    return [PulseSequence([element for part in row for element in part]) for row in rows]


def _play_or_isolate(device: Device, orders: Sequence[tuple[Gates, Scan]]) -> list[Answer]:
    """If the driver refuses a call, each target tries alone, so that only the cause fails."""
    try:
        return _play_together(device, orders)
    except CannotCompile as error:
        if len(orders) == 1:
            return [NoEstimate(str(error))]
    return [answer for order in orders for answer in _play_or_isolate(device, [order])]


def _play_together(device: Device, orders: Sequence[tuple[Gates, Scan]]) -> list[Answer]:
    scans = [scan for _, scan in orders]
    first = scans[0]
    nested = zip(*(scan.sweepers for scan in scans), strict=True)
    results = device.execute(
        orders[0][0].calibration.with_changes(first.changes),
        merged_sequences(scans),
        [[sweeper for own in level for sweeper in own] for level in nested],
        targets=[gates.target for gates, _ in orders],
        shots=first.shots,
        **execution_options(first),
    )
    return [read_scan(scan, results) for scan in scans]


def execution_options(scan: Scan) -> dict[str, Any]:
    """What `Platform.execute` has to be told of a scan, beside its shots and configs."""
    acquisition = AcquisitionType.INTEGRATION if scan.iq else AcquisitionType.DISCRIMINATION
    averaging = AveragingMode.SINGLESHOT if scan.returns == "shots" else AveragingMode.CYCLIC
    return {
        "acquisition_type": AcquisitionType.RAW if scan.returns == "trace" else acquisition,
        "averaging_mode": averaging,
        "relaxation_time": scan.relaxation_time,
    }


def _acquisition(sequence: Sequence[Element]) -> Any:
    for _, item in reversed(sequence):
        if isinstance(item, Readout | Acquisition):
            return item.id
    raise ValueError("a sequence of a Scan measures nothing; build it with then_measure")


def read_scan(scan: Scan, results: dict[Any, Any]) -> Answer:
    """A scan's answer, from the results of a call in which it was played."""
    raw = [results.get(_acquisition(sequence), ()) for sequence in scan.sequences]
    shots = (scan.shots,) if scan.returns == "shots" else ()
    samples = np.shape(raw[0])[-2:-1] if scan.returns == "trace" else ()
    expected = shots + scan.shape[1:] + samples + (2,) * scan.iq
    for shape in {np.shape(part) for part in raw} - {expected, expected or (1,)}:
        return NoEstimate(f"The instruments returned data of shape {shape}, not {expected}.")
    data: NDArray[Any] = np.array(raw, dtype=float).reshape(len(raw), *expected)
    if not np.isfinite(data).all():
        return NoEstimate("The instruments returned NaN.")
    return data[..., 0] + 1j * data[..., 1] if scan.iq else data
