"""True gate errors of a platform on the twin, for tests and benchmarks. Tuning must not ask.

Errors are average gate infidelities, with leakage and decoherence, at the twin's present time.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from qibolab import Platform, Pulse

from tuneloop.errors import BadInput, unknown
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.cnot import CrossResonanceGate
from tuneloop.twin.gate_errors.pair import Native, PairGate
from tuneloop.twin.gate_errors.pair_circuits import GateInCircuits
from tuneloop.twin.gate_errors.pulse import best_pulse, bias_at, pulse_errors
from tuneloop.twin.gate_errors.qubit_circuits import QubitGates, best_in_circuits, error_in_circuits
from tuneloop.twin.physics.bias import Bias


def _half_turn(platform: Platform, qubit: int | str) -> tuple[Bias, Pulse, float]:
    model, configs = twin_of(platform).present, platform.parameters.configs
    natives = {str(name): gates for name, gates in platform.natives.single_qubit.items()}
    driven = [name for name, gates in natives.items() if gates.RX or gates.RX90]
    if str(qubit) not in driven:
        raise unknown("qubit", qubit, driven)
    sequence: Any = natives[str(qubit)].R(math.pi / 2)
    channel, pulse = sequence[0]
    config: Any = configs[channel]
    return bias_at(model, configs), pulse, config.frequency


def gate_error(platform: Platform, qubit: int | str) -> float:
    """The error of the pi/2 pulse that `natives.R` plays."""
    bias, pulse, carrier = _half_turn(platform, qubit)
    return float(pulse_errors(bias, str(qubit), [(pulse, carrier)])[0])


def best_gate_error(platform: Platform, qubit: int | str, frequency: bool = False) -> float:
    """The least `gate_error` over amplitude and DRAG beta, and drive frequency if asked."""
    bias, pulse, carrier = _half_turn(platform, qubit)
    return best_pulse(bias, str(qubit), pulse, carrier, frequency=frequency)[2]


def _qubit_gates(platform: Platform, qubit: int | str, rx_for_pi: bool) -> tuple[Bias, QubitGates]:
    bias, _, carrier = _half_turn(platform, qubit)
    natives = next(
        n for name, n in platform.natives.single_qubit.items() if str(name) == str(qubit)
    )
    if not natives.RX90:
        return bias, QubitGates(natives.RX[0][1], math.pi, carrier)
    pi = natives.RX[0][1] if rx_for_pi and natives.RX else None
    return bias, QubitGates(natives.RX90[0][1], math.pi / 2, carrier, pi)


def circuit_error(platform: Platform, qubit: int | str, *, rx_for_pi: bool = False) -> float:
    """The mean error of a qubit's gates in random circuits, with leakage and decoherence.

    The circuits are 80% `R(pi/2)` and 20% `R(pi)`, at random quarter-turn phases and back to back.

    Args:
        platform: A platform on the twin.
        qubit: The qubit's name.
        rx_for_pi: Play pi rotations as the stored RX, which `natives.R` ignores beside an RX90.

    Returns:
        The error per gate: exact, not sampled.

    Raises:
        BadInput: The platform is not a twin, or it cannot drive the qubit.

    Examples:
        >>> from tuneloop.twin import install_demo, load_platform
        >>> platform = load_platform(install_demo("demo", Path("chip")))
        >>> 1e-4 < circuit_error(platform, 0) < 1e-1
        True
    """
    bias, gates = _qubit_gates(platform, qubit, rx_for_pi)
    return error_in_circuits(bias, str(qubit), gates)


def best_circuit_error(
    platform: Platform, qubit: int | str, *, frequency: bool = False, rx_for_pi: bool = False
) -> float:
    """The least `circuit_error` over amplitude and DRAG beta, and drive frequency if asked.

    With `rx_for_pi`, a stored RX and RX90 each have their own amplitude and beta.
    """
    bias, gates = _qubit_gates(platform, qubit, rx_for_pi)
    return best_in_circuits(bias, str(qubit), gates, frequency=frequency)[1]


def _pair_gate(
    platform: Platform, pair: Sequence[int | str], *, in_circuits: bool = False
) -> tuple[PairGate, Native]:
    stored = {(str(a), str(b)): natives for (a, b), natives in platform.natives.two_qubit.items()}
    given = tuple(map(str, pair))
    orders = [names for order in (given, given[::-1]) for names in stored if names == order]
    if not orders:
        raise unknown("pair", ",".join(given), [",".join(names) for names in stored])
    model, configs = twin_of(platform).present, platform.parameters.configs
    for gate, names in itertools.product(IDEAL_GATES, orders):
        if not (native := list(getattr(stored[names], gate) or ())):
            continue
        if gate == "CNOT":
            half = _half_turn(platform, names[1])[1]
            return CrossResonanceGate(model, configs, names, gate, half), native
        if not in_circuits:
            return PairGate(model, configs, names, gate), native
        own = [_qubit_gates(platform, name, rx_for_pi=False)[1] for name in names]
        return GateInCircuits(model, configs, names, gate, own), native
    raise BadInput(f"Pair {','.join(orders[0])} has no two-qubit native. Add one.")


def pair_error(platform: Platform, pair: Sequence[int | str]) -> float:
    """The error of the pair's CZ, or else its iSWAP or CNOT, played at the start of a sequence."""
    gate, native = _pair_gate(platform, pair)
    return gate.error(native)


def best_pair_error(platform: Platform, pair: Sequence[int | str]) -> float:
    """The least `pair_error` over flux amplitudes, duration on the sample grid, and phases.

    An SNZ pulse's `b_amplitude` is free too. The search reaches 20 MHz around the present pulse.
    A CNOT's best is over the knobs of the `cnot` study.
    """
    gate, native = _pair_gate(platform, pair)
    return gate.best(native)[1]


def pair_circuit_error(platform: Platform, pair: Sequence[int | str]) -> float:
    """The error that the pair's CZ, or else its iSWAP, adds to random circuits.

    Between two gates each qubit plays one to three pulses, drawn as for `circuit_error`. Their own
    error is taken off. ZZ during them, and the tails of earlier flux pulses, count. For a CNOT
    this is `pair_error`.

    Args:
        platform: A platform on the twin.
        pair: The two qubits' names, in either order.

    Returns:
        The error per gate, with leakage and decoherence. It is the same every time.

    Raises:
        BadInput: The platform is not a twin, or the pair has no such gate.

    Examples:
        >>> from tuneloop.twin import install_demo, load_platform
        >>> platform = load_platform(install_demo("demo", Path("chip")))
        >>> 1e-3 < pair_circuit_error(platform, (0, 1)) < 0.5
        True
    """
    gate, native = _pair_gate(platform, pair, in_circuits=True)
    return gate.error(native)


def best_pair_circuit_error(
    platform: Platform, pair: Sequence[int | str], *, duration: bool = True
) -> float:
    """The least `pair_circuit_error` over the knobs of `best_pair_error`, or all but `duration`."""
    gate, native = _pair_gate(platform, pair, in_circuits=True)
    return gate.best(native, duration=duration)[1]
