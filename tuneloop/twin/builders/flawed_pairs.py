"""Random chips with two-qubit gates and the flaws of real ones, for tests and benchmarks."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qibolab import GaussianSquare, Parameters, Pulse, Rectangular
from scipy.optimize import brentq

from tuneloop.errors import BadInput, unknown
from tuneloop.twin.builders.flawed import STARTS, DrawnChip, check_choices, draw_chip
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.builders.layout import native_as_json, pair_native
from tuneloop.twin.chips import first_cz
from tuneloop.twin.gate_errors.pair import Native, PairGate, stretch_native
from tuneloop.twin.gate_errors.pair_circuits import GateInCircuits
from tuneloop.twin.gate_errors.qubit_circuits import QubitGates
from tuneloop.twin.model import Coupling, Model, Transmon
from tuneloop.twin.physics.bias import Bias
from tuneloop.twin.signals.chain import Tail

GATES = ("cz", "cz-snz", "iswap")

# A line steps down and up like this, so that no pulsed qubit comes near its other neighbour.
_STEPS = (-1, -1, 1, 1)
_TOP_FREQUENCY, _COUPLER_FREQUENCY = 5.9e9, 7.7e9
_ROUGH_DETUNING = 2e6
"""In Hz."""


def flawed_pairs(
    folder: Path,
    seed: int,
    *,
    gate: str = "cz",
    family: str = "good",
    start: str = "rough",
    lines: Sequence[int] = (2,),
) -> Path:
    """Write a twin platform whose single-qubit gates are tuned and whose pairs have a gate.

    Beside the family's flaws, neighbours have 200-300 kHz of idle ZZ unless a coupler joins them,
    and flux lines have a tail of 0.1%, of either sign, that lasts 150-400 ns.

    Args:
        folder: Where to write it.
        seed: Decides everything that is random. It gives the same physics for every start.
        gate: `cz` is a rectangular flux pulse, `cz-snz` a sudden net-zero one, and `iswap` pulses
            a qubit and a tunable coupler.
        family: As for `flawed_chip`. A `flawless` one has no tails.
        start: `rough` is as a chevron leaves it: about 2 MHz and 2 ns off, with no phases. `drift`
            is about 0.6 MHz off, with the best gate's duration and phases. `tuned` is the best gate
            in random circuits.
        lines: The number of qubits in each line of neighbours. Lines are not coupled.

    Returns:
        The folder.

    Raises:
        BadInput: The gate, family or start is unknown, or a line has fewer than two qubits.

    Examples:
        >>> pair = flawed_pairs(Path("chip"), seed=1, start="drift", lines=(2,))
    """
    check_choices(family, start)
    if gate not in GATES:
        raise unknown("gate", gate, GATES)
    if min(lines, default=0) < 2:
        raise BadInput(f"Lines of {list(lines)} qubits hold no pair. Give each two or more.")
    rng = np.random.default_rng([seed, 0, 2])
    chip = draw_chip(
        seed,
        family=family,
        start="tuned",
        qubits=sum(lines),
        connect=lambda model: _connect(rng, model, lines, gate=gate, tails=family != "flawless"),
    )
    for name, coupler in chip.bias.model.couplers.items():
        chip.parameters["configs"][f"{name}/flux"] = {"kind": "dc", "offset": coupler.sweetspot}
    for pair in chip.bias.model.couplings:
        tuner, native = _first_gate(chip, pair, gate)
        native = _spoil(rng, tuner, tuner.best(native)[0], start)
        stored = {"CZ": None, "CNOT": None, "iSWAP": None, tuner.gate: native_as_json(native)}
        chip.parameters["native_gates"]["two_qubit"][pair] = stored
    return chip.write(folder)


def _connect(
    rng: np.random.Generator, model: Model, lines: Sequence[int], *, gate: str, tails: bool
) -> Model:
    """The model with its qubits' frequencies, couplings and flux lines as the gate needs them."""
    qubits, couplings = dict(model.qubits), {}
    couplers: dict[str, Transmon] = {}
    names = iter(model.qubits)
    for count in lines:
        line = list(itertools.islice(names, count))
        top = round(_TOP_FREQUENCY + rng.uniform(-5e7, 5e7), -4)
        qubits[line[0]] = qubits[line[0]].model_copy(update={"frequency": top})
        for (first, second), step in zip(itertools.pairwise(line), itertools.cycle(_STEPS)):
            if gate == "iswap":
                name, apart = f"coupler_{len(couplers)}", rng.uniform(330e6, 400e6)
                couplers[name] = _draw_coupler(rng)
                coupling = _through_coupler(rng, name, qubits[first].frequency + step * apart / 2)
            else:
                coupling = Coupling(strength=round(rng.uniform(7.5e6, 9.5e6), -4))
                ends = (qubits[first], qubits[second])
                apart = _detuning_for(ends, step, coupling, zz=rng.uniform(200e3, 300e3))
            frequency = round(qubits[first].frequency + step * apart, -4)
            qubits[second] = qubits[second].model_copy(update={"frequency": frequency})
            couplings[f"{first}-{second}"] = coupling
    for transmons in (qubits, couplers) if tails else ():
        for name, transmon in transmons.items():
            tail = Tail(amplitude=float(rng.choice([-1e-3, 1e-3])), time=rng.integers(150, 400))
            transmons[name] = transmon.model_copy(update={"flux_chain": (tail,)})
    return Model(seed=model.seed, qubits=qubits, couplers=couplers, couplings=couplings)


def _detuning_for(ends: Sequence[Transmon], step: int, coupling: Coupling, *, zz: float) -> float:
    """How far above or below the first qubit the second must lie for this ZZ; both in Hz."""

    def excess(apart: float) -> float:
        second = ends[1].model_copy(update={"frequency": ends[0].frequency + step * apart})
        model = Model(qubits={"a": ends[0], "b": second}, couplings={"a-b": coupling})
        return abs(Bias(model, {}).links["a-b"].zz) - zz

    return float(brentq(excess, 300e6, 1.5e9, xtol=1e4))


def _draw_coupler(rng: np.random.Generator) -> Transmon:
    return Transmon(
        frequency=_COUPLER_FREQUENCY,
        anharmonicity=-180e6,
        t1=20e3,
        t2=8e3,
        sweetspot=round(rng.uniform(-0.06, 0.06), 4),
        flux_per_volt=round(rng.uniform(0.65, 0.8), 3),
        asymmetry=0.2,
    )


def _through_coupler(rng: np.random.Generator, coupler: str, frequency: float) -> Coupling:
    """A coupling that nearly cancels at rest, between qubits around `frequency` (Hz)."""
    to_first, to_second = rng.uniform(75e6, 85e6, 2).round(-5).tolist()
    direct = round(to_first * to_second / (_COUPLER_FREQUENCY - frequency), -4)
    return Coupling(strength=direct, coupler=coupler, to_first=to_first, to_second=to_second)


def _first_gate(chip: DrawnChip, pair: str, gate: str) -> tuple[PairGate, Native]:
    """The pair's gate as a first calculation gives it, and what tells its error in circuits."""
    bias, parameters = chip.bias, Parameters.model_validate(chip.parameters)
    low, high = sorted(pair.split("-"), key=bias.bare.__getitem__)
    pulses = _first_swap(bias, pair) if gate == "iswap" else first_cz(bias, pair, gate == "cz-snz")
    rotations = [
        QubitGates(chip.half_pulses[name], math.pi / 2, bias.resting[name].frequency)
        for name in (high, low)
    ]
    kind = "iSWAP" if gate == "iswap" else "CZ"
    tuner = GateInCircuits(bias.model, parameters.configs, (high, low), kind, rotations)
    return tuner, pair_native((high, low), pulses)


def _first_swap(bias: Bias, pair: str) -> dict[str, Pulse]:
    """Pulses that bring both qubits into resonance, and the coupler near enough to swap them."""
    *ends, coupler = bias.model.members(pair)
    low, high = sorted(ends, key=bias.bare.__getitem__)
    coupling, duration, edge = bias.model.couplings[pair], 52.0, 4
    indirect = 1e9 / (4 * (duration - 1.5 * edge)) + coupling.strength
    above = coupling.to_first * coupling.to_second / indirect
    drop = _COUPLER_FREQUENCY - bias.bare[low] - above
    top = GaussianSquare(risefall=edge, sigma=2.0)
    amplitudes = {
        high: volts_for(bias.transmons[high], bias.bare[high] - bias.bare[low]),
        coupler: volts_for(bias.transmons[coupler], drop),
    }
    return {
        name: Pulse(duration=duration, amplitude=amplitudes[name], envelope=envelope)
        for name, envelope in ((high, Rectangular()), (coupler, top))
    }


def _spoil(rng: np.random.Generator, gate: PairGate, best: Native, start: str) -> Native:
    """The best gate with the errors of a start: every flux pulse off, and perhaps the rest."""
    longer = float(rng.choice([-2.0, 2.0]))
    native = list(
        stretch_native(gate.with_phases(best, (0, 0)), longer) if start == "rough" else best
    )
    for number in gate.flux_pulses(native):
        channel, pulse = native[number]
        miss = STARTS[start] * rng.uniform(0.75, 1.25) * rng.choice([-1, 1])
        # A coupler's pulse acts far more weakly: 1% of it is as much as the qubit's 2 MHz.
        on_coupler = gate.model.line(channel)[0] in gate.model.couplers
        per_hertz = gate.amplitude_per_hertz(channel, pulse)
        step = 0.01 * pulse.amplitude if on_coupler else _ROUGH_DETUNING * per_hertz
        update: dict[str, Any] = {"amplitude": round(float(pulse.amplitude + miss * step), 7)}
        native[number] = channel, pulse.model_copy(update=update)
    return native
