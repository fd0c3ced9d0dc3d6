"""The true error of a single-qubit pulse, and the best that its shape can do."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from qibolab import Drag, Pulse

from tuneloop.twin.gate_errors.minimize import minimize_by_newton
from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.physics.hamiltonian import RAD_PER_NS
from tuneloop.twin.physics.propagators import Drive, drive_propagators
from tuneloop.twin.playback.schedule import Schedule
from tuneloop.twin.playback.waves import Wave, shape_key
from tuneloop.twin.signals.chain import Echo

_HALF_X = np.array([[1, -1j], [-1j, 1]]) / math.sqrt(2)


def bias_at(model: Model, configs: Mapping[str, Any]) -> Bias:
    """The chip at the flux offsets in Qibolab's configs."""
    return Schedule(model, configs, []).biases[0]


def wave_of(pulse: Pulse, rate: float) -> Wave:
    envelope = pulse.envelope
    return Wave(shape_key(envelope), int(pulse.duration * rate), pulse.amplitude, envelope)


def rotation_per_hertz(pulse: Pulse, rate: float) -> float:
    """The angle by which a resonant pulse turns a two-level qubit whose Rabi frequency is 1 Hz."""
    return float(abs(wave_of(pulse, rate).samples.real.sum())) / rate * RAD_PER_NS


def pulse_errors(bias: Bias, qubit: str, pulses: Sequence[tuple[Pulse, float]]) -> Array:
    """The average infidelity as a pi/2 rotation of each (pulse, carrier), leakage included."""
    rate, d = bias.model.sampling_rate, bias.transmons[qubit].levels
    drives = [Drive(bias, wave_of(pulse, rate), carrier) for pulse, carrier in pulses]
    process = drive_propagators(qubit, drives).reshape(-1, d, d, d, d)[:, :2, :2, :2, :2]
    targets = np.array([_HALF_X if p.amplitude >= 0 else _HALF_X.conj() for p, _ in pulses])
    # An echo turns the axis of every pulse alike, which no experiment can see.
    cables = (stage for stage in bias.transmons[qubit].drive_chain if isinstance(stage, Echo))
    turn = np.exp([0, 1j * sum(np.angle(1 + e.amplitude * np.exp(1j * e.phase)) for e in cables)])
    targets = turn[:, None] * targets * turn.conj()
    overlap = np.einsum("nac,nbd,nabcd->n", targets.conj(), targets, process).real
    kept = np.einsum("naacc->n", process).real
    return np.asarray(1 - (overlap + kept) / 6)


def best_pulse(
    bias: Bias, qubit: str, pulse: Pulse, carrier: float, *, frequency: bool = False
) -> tuple[Pulse, float, float]:
    """The best pi/2 pulse of this shape over amplitude and beta, its carrier and its error.

    A Gaussian becomes DRAG; other envelopes have only their amplitude to offer.
    """
    transmon, resting, rate = bias.transmons[qubit], bias.resting[qubit], bias.model.sampling_rate
    small = pulse.model_copy(update={"amplitude": 0.01})
    turn = 100 * rotation_per_hertz(small, rate) * transmon.rabi_frequency
    if turn < math.pi / 2:
        return pulse, carrier, float(pulse_errors(bias, qubit, [(pulse, carrier)])[0])
    amplitude = math.pi / 2 / turn
    start = {"amplitude": (amplitude, 0.002 * amplitude)}
    sigma = getattr(pulse.envelope, "rel_sigma", None)
    if sigma is not None:
        beta = rate / 2 / (RAD_PER_NS * resting.anharmonicity) if resting.anharmonicity else 0
        start["beta"] = (-transmon.q_sign * beta * (transmon.levels > 2), 0.03 * rate)
    if frequency:
        start["carrier"] = (resting.frequency, 1e5)

    def candidate(point: Array) -> tuple[Pulse, float]:
        values = dict(zip(start, point.tolist(), strict=True))
        update: dict[str, Any] = {"amplitude": values["amplitude"]}
        if sigma is not None:
            update["envelope"] = Drag(rel_sigma=sigma, beta=values["beta"])
        return pulse.model_copy(update=update), values.get("carrier", carrier)

    point, error = minimize_by_newton(
        lambda points: pulse_errors(bias, qubit, [candidate(each) for each in points]),
        *np.array(list(start.values())).T,
    )
    return *candidate(point), error
