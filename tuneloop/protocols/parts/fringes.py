"""Ramsey fringes read about three axes, which give a frequency with its sign."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qibolab import Sweeper

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.phase_rate import fit_turning
from tuneloop.device.gates import Element, Gates, PulseBlock, idle, round_delay
from tuneloop.errors import NoEstimate
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import SHORTEST_DELAY
from tuneloop.protocols.protocol import QubitSettings
from tuneloop.protocols.scan import Scan, Scanning, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep

_AXES = np.array([0, 2, 4]) * math.pi / 3
_OFFSETS = np.array([-2e6, 2e6])
_DETUNING_DELAYS = 10
_DETUNING_WAIT = 1000.0
"""In ns. With so many delays it resolves a detuning of up to 20 MHz."""
_SPACING_POWER = 1.8
"""Delays grow as their number to this power. The short ones rule out the long ones' aliases."""


class Detuning(NamedTuple):
    """What a short Ramsey experiment says."""

    frequency: Estimate
    """Qubit minus drive, in Hz."""
    sense: float
    """1 or -1: whether a pulse's phase turns with the qubit's, which depends on the wiring."""


def _delays(gates: Gates, longest: float, points: int) -> Array:
    """Fixed delays in ns: a Qblox program holds 32 such sequences, but one with a swept delay."""
    wanted = SHORTEST_DELAY + longest * np.linspace(0, 1, points) ** _SPACING_POWER
    return np.unique([round_delay(gates.calibration, delay) for delay in wanted])


def measure_detuning(
    gates: Gates, *, iq: bool, qubit: int = 0, changes: Mapping[str, Any] | None = None
) -> Scanning[Detuning]:
    """Fringes with the drive above and below its frequency, under changed configs if given."""
    drive = values.channel(gates, "drive", qubit)
    delays = _delays(gates, _DETUNING_WAIT, _DETUNING_DELAYS)
    start = gates.rotation(math.pi / 2, qubit=qubit).elements
    ends = [gates.rotation(math.pi / 2, axis, qubit).elements for axis in _AXES]
    sequences = [
        then_measure(gates, [*start, idle(drive, delay), *end], qubit=qubit)
        for end in ends
        for delay in delays
    ]
    detuned = values.config(gates, "drive", "frequency", qubit) + _OFFSETS
    sweepers = [over_channel("frequency", drive, detuned)]
    readings = yield Scan(sequences, sweepers, 100, iq, changes=changes or {}, alone=True)
    sweep = Sweep.on_grid(readings, axis=_AXES, delay=delays, offset=_OFFSETS)
    below, above = (
        fit_turning(part["delay"], part["axis"], part.signal)["frequency"]
        for part in (sweep.where(offset=offset) for offset in _OFFSETS)
    )
    sense = (below.value - above.value) / np.ptp(_OFFSETS)
    if abs(abs(sense) - 1) > 0.3:
        raise NoEstimate(
            f"the fringes of qubit {gates.target[qubit]} do not follow its drive; run ramsey"
        )
    sense, stderr = float(np.sign(sense)), math.hypot(below.stderr, above.stderr) / 2
    return Detuning(Estimate(sense * (below.value + above.value) / 2, stderr, "Hz"), sense)


def echo_with_neighbour(
    gates: Gates,
    settings: QubitSettings,
    *,
    longest: float,
    points: int,
    biases: Sequence[Sweeper] = (),
) -> Scanning[Sweep]:
    """An echo of up to `longest` ns on the first qubit, with the second flipped in its middle.

    The echo cancels every shift but ZZ. The columns are `spectator` (the state in which the second
    qubit starts), `axis`, `delay`, and with `biases` also `bias`.
    """
    halves = _delays(gates, longest / 2, points)
    drives = [values.channel(gates, "drive", qubit) for qubit in (0, 1)]
    half, flips = gates.rotation(math.pi / 2), [gates.rotation(math.pi, qubit=q) for q in (0, 1)]
    starts = [_side_by_side(gates, half, state) for state in (PulseBlock([], 0.0, 0), flips[1])]
    middle = _side_by_side(gates, *flips)
    ends = [gates.rotation(math.pi / 2, axis).elements for axis in _AXES]
    sequences = []
    for start, end, delay in itertools.product(starts, ends, halves):
        gaps = [idle(drive, delay) for drive in drives]
        sequences.append(then_measure(gates, [*start, *gaps, *middle, gaps[0], *end]))
    # Another pair's flips would add its own ZZ with these qubits.
    readings = yield Scan(
        sequences, [biases] if biases else [], settings.shots, settings.iq, alone=True
    )
    swept = {"bias": biases[0].values} if biases else {}
    return Sweep.on_grid(readings, spectator=[0, 1], axis=_AXES, delay=2 * halves, **swept)


def in_sense(sweep: Sweep, sense: float) -> Sweep:
    """The sweep with its axes counted in the sense in which the qubit's phase turns."""
    return sweep.with_columns(axis=sense * sweep["axis"])


def _side_by_side(gates: Gates, *blocks: PulseBlock) -> list[Element]:
    """One block on each qubit, padded to end together."""
    end = max(block.duration for block in blocks)
    shortest = gates.calibration.limits.min_delay
    if any(0 < end - block.duration < shortest for block in blocks):
        end += round_delay(gates.calibration, shortest)
    elements: list[Element] = []
    for qubit, block in enumerate(blocks):
        elements += block.elements
        if end > block.duration:
            elements.append(idle(values.channel(gates, "drive", qubit), end - block.duration))
    return elements
