"""Measure how a cross-resonance tone turns the target, and write a first echoed CNOT."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

from qibolab import Pulse

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.pairs.cross_resonance import RATES, fit_hamiltonian
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Element, Gates, idle, round_delay
from tuneloop.device.natives.cnot import CrossPair
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.protocol import (
    Acquisition,
    Amplitude,
    Points,
    Protocol,
    QubitSettings,
    Shots,
    Time,
)
from tuneloop.protocols.scan import Scan, Stretch, durations, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure
from tuneloop.sequences.echoed_gate import EchoedGate, flat_top
from tuneloop.sequences.tomography import turn_onto_z

_RAD_PER_NS = 2e-9 * math.pi
_FIRST_DRIVE = 0.55
"""The control's Rabi frequency over its detuning. On the twin the best gates have 0.6 to 1."""
_STRONGEST_FIRST_DRIVE_HZ = 80e6
_AS_GOOD = {"duration": 0.1, "phase": 0.25, "stray": 0.7}
"""How far a tuned gate can lie from the fit: in its share of the duration, in rad, and in its
stray rate over ZX. The study moves the phase and the tone to cancel what the echo leaves."""


class HamiltonianTomographySettings(QubitSettings):
    shots: Shots = 200
    """For each duration, state of the control and axis of the target."""
    amplitude: Amplitude | None = None
    """Of the tone. By default the stored gate's, or one that suits the qubits' detuning."""
    max_duration: Time = 500.0
    """Of the tone, ramps included."""
    points: Points = 19
    """The number of durations."""


def _played_gate(
    pair: CrossPair, gates: Gates, settings: HamiltonianTomographySettings
) -> EchoedGate:
    """The gate whose first half is swept in duration."""
    stored = pair.stored()
    if (
        stored
        and stored.amplitude
        and stored.envelope["kind"] in ("gaussian_square", "rectangular")
    ):
        return stored.scaled((settings.amplitude or abs(stored.amplitude)) / abs(stored.amplitude))
    blank = EchoedGate(
        amplitude=0.0,
        phase=0.0,
        duration=settings.max_duration,
        envelope=flat_top(gates.calibration.sampling_rate),
        **pair.present_pulses(gates),
    )
    return replace(blank, amplitude=settings.amplitude or _first_amplitude(pair, gates, blank))


def _first_amplitude(pair: CrossPair, gates: Gates, gate: EchoedGate) -> float:
    calibration = gates.calibration
    control, target = (calibration.get(f"configs.{line}.frequency") for line in pair.lines[:2])
    upper = control + values.anharmonicity(gates, pair.op.qubits[0])
    detuning = min(abs(control - target), abs(upper - target))
    wanted = _RAD_PER_NS * min(_FIRST_DRIVE * detuning, _STRONGEST_FIRST_DRIVE_HZ)
    rate = math.pi / abs(sum(pair.area(pulse) for pulse in gate.echo))
    # Half the limit leaves the study room to make the gate faster.
    return round(min(wanted / rate, calibration.limits.max_amplitude / 2), 4)


def acquire(gates: Gates, settings: HamiltonianTomographySettings) -> Acquisition:
    calibration, pair = gates.calibration, CrossPair.of(gates.calibration, gates.target)
    gate, (control, target) = _played_gate(pair, gates, settings), pair.op.qubits
    shortest = max(gate.fewest_samples / calibration.sampling_rate, 16.0)
    if settings.max_duration < 2 * shortest:
        raise BadInput(f"The tone's ramps need a max_duration of {2 * shortest:g} ns or more.")
    stretch = Stretch(durations(calibration, shortest, settings.max_duration, settings.points))
    drive: list[Element] = [(pair.lines.cross, stretch.follow(Pulse.model_validate(gate.half)))]
    if gate.tone["amplitude"]:
        drive.append((pair.lines.target, stretch.follow(Pulse.model_validate(gate.tone))))
    else:
        drive.append(stretch.delay(pair.lines.target))
    flip = gates.rotation(math.pi, qubit=control)
    waits = [idle(channel, round_delay(calibration, flip.duration)) for channel, _ in drive]
    sequences = []
    for prepare in ([], flip.elements):
        for axis in "XYZ":
            onto_z = turn_onto_z(axis)
            turn = gates.rotation(onto_z.amount, onto_z.axis, target).elements
            sequences.append(
                then_measure(gates, [*prepare, *waits, *drive, *turn], stretch, target)
            )
    readings = yield Scan(sequences, [stretch.sweepers()], settings.shots, settings.iq)
    return Sweep.on_grid(
        readings,
        ramps=[
            int(gate.duration * calibration.sampling_rate) / calibration.sampling_rate
            - pair.half_area(gate)
        ],
        control=[0, 1],
        axis=[0, 1, 2],
        duration=stretch.durations,
    )


def fit(sweep: Sweep, settings: HamiltonianTomographySettings) -> Fit:
    ramps = float(sweep["ramps"][0]) if "ramps" in sweep else 0.0
    columns = sweep["duration"], sweep["control"], sweep["axis"], sweep.signal
    return fit_hamiltonian(*columns, ramps=ramps)


def propose(found: Fit, gates: Gates, settings: HamiltonianTomographySettings) -> Changes:
    calibration, pair = gates.calibration, CrossPair.of(gates.calibration, gates.target)
    played, duration = _played_gate(pair, gates, settings), found["duration"].value
    conditional = complex(found["zx_rate"].value, found["zy_rate"].value)
    stray = complex(found["ix_rate"].value, found["iy_rate"].value)
    if duration > 2 * settings.max_duration:
        raise NoEstimate(
            f"each half of the gate would last {duration:.0f} ns, far past the sweep; "
            "raise the amplitude or max_duration"
        )
    # A gate may turn either way, if its pi/2 pulse on the target turns the other.
    along_x = -conditional * cmath.exp(-1j * played.turn_phase)
    misses = {
        "duration": duration / played.duration - 1,
        "phase": cmath.phase(along_x),
        "stray": abs(stray / conditional),
    }
    if played == pair.stored() and all(abs(misses[key]) < _AS_GOOD[key] for key in misses):
        return {}
    fresh = EchoedGate(
        amplitude=played.amplitude,
        phase=played.phase - cmath.phase(conditional),
        duration=round(round(duration / calibration.grid) * calibration.grid, 9),
        envelope=played.envelope,
        **pair.present_pulses(gates),
    )
    # What is left of the stray rotation comes from the control's line, and turns with its phase.
    tone = complex(played.cancel_x, played.cancel_y) - _RAD_PER_NS * stray / pair.target_rate(fresh)
    tone *= abs(conditional) / conditional
    fresh = replace(fresh, cancel_x=tone.real, cancel_y=tone.imag)
    shortest = round_delay(calibration, fresh.fewest_samples / calibration.sampling_rate)
    if fresh.duration < shortest:
        slowed = replace(fresh, duration=shortest)
        fresh = slowed.scaled(1 - (shortest - duration) / pair.half_area(slowed))
    return pair.changes(fresh)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    traces = Sweep({**sweep.columns, "trace": 3 * sweep["control"] + sweep["axis"]})
    names = {3 * state + k: f"{'XYZ'[k]}, control in {state}" for state in (0, 1) for k in range(3)}
    return lines("duration", "ns", by="trace", names=names, title="The target")(traces, found)


hamiltonian_tomography = Protocol(
    settings=HamiltonianTomographySettings,
    axes={"ramps": "ns", "control": "", "axis": "", "duration": "ns"},
    acquire=acquire,
    fit=fit,
    results=(*(f"{name}_rate" for name in RATES), "duration"),
    figures=figures,
    propose=propose,
    qubits=(2,),
)
