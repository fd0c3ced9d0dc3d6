"""A Qibo circuit or an OpenQASM file as a program on a platform's qubits and pairs."""

import functools
import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.natives import ENTANGLERS, native_op
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.modeling.circuits.routing import Edge, plan_swaps, swap_places
from tuneloop.sequences import from_circuit
from tuneloop.sequences.program import Op, Program, cz

if TYPE_CHECKING:
    from qibo import Circuit

MAX_QUBITS = 6


@dataclass(frozen=True)
class TranspiledCircuit:
    """A circuit in a platform's natives. Its qubits are positions in `qubits`."""

    qubits: Target
    """The target, and then any qubits that a route leads over."""
    program: list[Op]
    measured: list[int]
    """The qubit of each bit of an outcome, from left to right."""
    notes: list[str]
    """Sentences on how it was placed and routed, where the user could not have known."""


def read_circuit(source: "Circuit | str | os.PathLike[str]", sampling_rate: float) -> "Circuit":
    """A Qibo circuit as it is, or one from an OpenQASM 2 or 3 file."""
    from qibo import Circuit

    from tuneloop.modeling.circuits.qasm import read_qasm

    if isinstance(source, Circuit):
        return source
    if not isinstance(source, str | os.PathLike):
        raise BadInput(f"{source!r:.60} is no circuit. Give a Qibo circuit or an OpenQASM file.")
    return read_qasm(Path(source), sampling_rate)


def transpile(circuit: "Circuit", calibration: Calibration, target: Target) -> TranspiledCircuit:
    """Place the circuit on the target, translate it, and route it over the platform's pairs."""
    start, notes = _place(circuit, target)

    on_target = {qubit: target[position] for qubit, position in start.items()}
    translated = from_circuit(circuit, functools.partial(_native, calibration, on_target))
    placed = [_moved(op, start) for op in translated]
    meetings = [(op.qubits[0], op.qubits[1]) for op in placed if len(op.qubits) == 2]
    qubits = _link_qubits(calibration, target, meetings)
    routes = plan_swaps(len(qubits), _edges(calibration, qubits), meetings)
    program, layout = placed, tuple(range(len(qubits)))
    if swaps := sum(map(len, routes)):
        program, layout = _follow_routes(placed, routes, calibration, qubits)
        note = "Routed with 1 SWAP" if swaps == 1 else f"Routed with {swaps} SWAPs"
        if qubits != target:
            note += f", over qubit {' and '.join(qubits[len(target) :])} too"
        notes.append(f"{note}.")
    Gates(calibration, qubits).schedule(program)
    read = [qubit for gate in circuit.measurements for qubit in gate.target_qubits] or [*start]
    measured = [layout[start[qubit]] for qubit in dict.fromkeys(read)]
    return TranspiledCircuit(qubits, program, measured, notes)


def _place(circuit: "Circuit", target: Target) -> tuple[dict[int, int], list[str]]:
    """The position in the target of each of the circuit's qubits, and a note if that is a guess."""
    from tuneloop.modeling.circuits.qasm import PHYSICAL

    is_physical = str(circuit.wire_names[0]).startswith(PHYSICAL)
    used = sorted({qubit for gate in circuit.queue for qubit in gate.qubits})
    if len(target) <= MAX_QUBITS:
        if circuit.nqubits <= len(target) and not is_physical:
            return {qubit: qubit for qubit in range(circuit.nqubits)}, []
        # A circuit that was compiled for a whole chip numbers its qubits as the chip does.
        if used and all(str(qubit) in target for qubit in used):
            return {qubit: target.index(str(qubit)) for qubit in used}, []
        if used and len(used) <= len(target):
            places = used if circuit.nqubits <= len(target) else range(len(used))
            numbers, names = ", ".join(map(str, used)), ", ".join(target[p] for p in places)
            note = f"The circuit's qubits {numbers} are on {names}."
            return dict(zip(used, places, strict=True)), [note]
    raise BadInput(
        f"The circuit has {len(used) or circuit.nqubits} qubits and the target {len(target)}. "
        f"Name one for each, {MAX_QUBITS} at most, as in --qubits 0,1."
    )


def _moved(op: Op, places: Sequence[int] | dict[int, int]) -> Op:
    return op._replace(qubits=tuple(places[qubit] for qubit in op.qubits))


def _follow_routes(
    program: Program, routes: Sequence[Sequence[Edge]], calibration: Calibration, qubits: Target
) -> tuple[list[Op], tuple[int, ...]]:
    """The program with its SWAPs, and the place at which each qubit ends."""
    from qibo import Circuit, gates

    @functools.cache
    def on_pair(gate: str, first: int, second: int) -> list[Op]:
        """A gate that has moved may find another kind of native there."""
        circuit = Circuit(len(qubits))
        circuit.add(getattr(gates, gate)(first, second))
        return from_circuit(
            circuit, functools.partial(_native, calibration, dict(enumerate(qubits)))
        )

    routed: list[Op] = []
    layout, coming = tuple(range(len(qubits))), iter(routes)
    for op in program:
        if len(op.qubits) == 1:
            routed.append(_moved(op, layout))
            continue
        for edge in next(coming):
            routed += on_pair("SWAP", *edge)
            layout = swap_places(layout, edge)
        routed += on_pair(op.gate, *_moved(op, layout).qubits)
    return routed, layout


def _is_pair(calibration: Calibration, first: str, second: str) -> bool:
    return any(calibration.native_path((first, second), kind) for kind in ENTANGLERS)


def _native(calibration: Calibration, names: Mapping[int, str], first: int, second: int) -> Op:
    """The native between two of the circuit's qubits. A CZ stands in until they are routed."""
    pair = (names[first], names[second])
    native = native_op(calibration, pair) if _is_pair(calibration, *pair) else cz()
    return _moved(native, (first, second))


def _edges(calibration: Calibration, qubits: Target) -> list[Edge]:
    return [
        (first, second)
        for first, second in itertools.combinations(range(len(qubits)), 2)
        if _is_pair(calibration, qubits[first], qubits[second])
    ]


def _link_qubits(calibration: Calibration, target: Target, meetings: Sequence[Edge]) -> Target:
    """The target, with more of the platform's qubits where its own pairs leave a gap."""
    qubits = list(target)
    for first, second in dict.fromkeys(meetings):
        ends = (target[first], target[second])
        if _shortest_path(calibration, ends, among=qubits):
            continue
        if not (path := _shortest_path(calibration, ends, among=list(calibration.qubits))):
            missing = Gates(calibration, target).missing(ends, "CZ")
            raise BadInput(f"No chain of pairs links {' to '.join(ends)}. {missing}")
        qubits += [qubit for qubit in path if qubit not in qubits]
        if len(qubits) > MAX_QUBITS:
            raise BadInput(
                f"Linking {label(target)} takes the qubits {label(tuple(qubits))}, and a circuit "
                f"may use {MAX_QUBITS}. Choose qubits that are closer together."
            )
    return tuple(qubits)


def _shortest_path(calibration: Calibration, ends: Target, among: Sequence[str]) -> list[str]:
    """Over the pairs `among` these qubits, breadth first; empty where there is no path."""
    start, end = ends
    paths, reached = {start: [start]}, [start]
    for qubit in reached:
        for other in among:
            if other not in paths and _is_pair(calibration, qubit, other):
                paths[other] = [*paths[qubit], other]
                reached.append(other)
    return paths.get(end, [])
