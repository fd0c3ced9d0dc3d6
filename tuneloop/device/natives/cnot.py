"""The CNOT by cross-resonance: the control's line plays at the target's frequency."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, Self

from qibolab import Pulse

from tuneloop.device.bindings import Binder, Binding
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives.kind import Element, Frames, GateKind
from tuneloop.device.natives.lookup import native_op
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.sequences.echoed_gate import EchoedGate, Fields, Lines
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.sequences.program import Op

# Over a circuit of 100 us, this much turns the gate's axis by 0.006 rad.
_SAME_FREQUENCY_HZ = 10.0


class _Rotations(Protocol):
    """The part of `Gates` that a CNOT needs. `Gates` itself is built on the kinds of gate."""

    def rotation(self, angle: float, axis: float = 0.0, qubit: int = 0) -> Any: ...


@dataclass(frozen=True)
class CrossPair:
    """A control and its target on a platform, whether or not they have a CNOT yet."""

    calibration: Calibration
    op: Op
    """The CNOT, on the positions in the pair as it was given."""
    lines: Lines
    path: str
    """Of the native."""

    @classmethod
    def of(cls, calibration: Calibration, pair: Target) -> Self:
        """The direction is that of the stored CNOT, or else of a channel that can drive one."""
        if len(pair) != 2:
            raise BadInput(f"A CNOT belongs to a pair, not to {label(pair)}. Use --pair.")
        first, second = (calibration.qubits[qubit] for qubit in pair)
        if calibration.native_path(pair, "CNOT"):
            op = native_op(calibration, pair, "CNOT")
        else:
            only_backwards = pair[0] in second.cross and pair[1] not in first.cross
            op = Op("CNOT", (1, 0) if only_backwards else (0, 1))
        control, target = (pair[position] for position in op.qubits)
        drives = [calibration.qubits[qubit].drive or "" for qubit in (control, target)]
        if (cross := calibration.qubits[control].cross.get(target)) is None:
            raise BadInput(
                f"Qubit {control} has no channel that plays at the frequency of {target}. "
                f"For cross-resonance, give it one in platform.py, as drive_extra[{target}]."
            )
        own, wanted = (calibration.get(f"configs.{line}.frequency") for line in (cross, drives[1]))
        if abs((own or 0.0) - (wanted or 0.0)) > _SAME_FREQUENCY_HZ:
            raise BadInput(
                f"Channel {cross} must play at the frequency of {drives[1]}. "
                f"Set configs.{cross}.frequency to {wanted} in parameters.json."
            )
        path = f"native_gates.two_qubit.{control}-{target}.CNOT"
        return cls(calibration, op, Lines(drives[0], drives[1], cross), path)

    def stored(self) -> EchoedGate | None:
        """The present gate, if it is an echoed one."""
        return EchoedGate.read(self.calibration.get(self.path) or (), self.lines)

    def tunable(self) -> EchoedGate:
        """The present gate. Raises `BadInput` unless it is an echoed one."""
        if (gate := self.stored()) is None:
            raise BadInput(
                f"{self.path} is no echoed cross-resonance gate. "
                "Write a first one with: tuneloop run hamiltonian-tomography"
            )
        return gate

    def changes(self, gate: EchoedGate) -> dict[str, Any]:
        """The platform values that make this the pair's CNOT."""
        return {self.path: gate.native(self.lines)}

    def present_pulses(self, gates: _Rotations) -> dict[str, Any]:
        """The fields of an `EchoedGate` that are copied from the two qubits' own gates."""
        control, target = self.op.qubits
        echo = tuple(_as_fields(p) for _, p in gates.rotation(math.pi, qubit=control).elements)
        turn = _as_fields(gates.rotation(math.pi / 2, qubit=target).elements[0][1])
        return {"echo": echo, "turn": turn, "turn_amplitude": turn["amplitude"]}

    def area(self, pulse: Fields) -> float:
        """The integral of a pulse's I, in ns."""
        rate = self.calibration.sampling_rate
        return float(Pulse.model_validate(pulse).i(rate).sum()) / rate

    def half_area(self, gate: EchoedGate) -> float:
        """How long a square pulse as high as a half of the gate, and of its area, lasts in ns."""
        return self.area(gate.half | {"amplitude": 1.0})

    def target_rate(self, gate: EchoedGate) -> float:
        """How fast a tone of amplitude 1 on its own line turns the target, in rad/ns."""
        return math.pi / 2 / self.area(gate.turn | {"amplitude": gate.turn_amplitude})


def _as_fields(pulse: Any) -> Fields:
    return dict(pulse.model_dump(mode="json", exclude_none=True))


def _bind_field(field: str, calibration: Calibration, target: Target) -> Binding:
    """Every knob writes the whole native, since the numbers in it depend on each other."""
    pair = CrossPair.of(calibration, target)
    start = pair.tunable()
    is_tone = field.startswith("cancel_")
    unit = 1 / (pair.target_rate(start) * pair.half_area(start)) if is_tone else 1.0
    current = getattr(start, field) / unit

    def changes(value: float, changed: Calibration) -> dict[str, Any]:
        if value == current:
            return {}
        gate = replace(pair, calibration=changed).tunable()
        return pair.changes(gate.with_setting(field, value * unit))

    return Binding(current, changes, grid=calibration.grid if field == "duration" else None)


_KNOBS = (
    *("amplitude", "phase", "duration", "cancel_x", "cancel_y"),
    *("echo_amplitude", "turn_amplitude", "turn_phase", "control_z", "target_z"),
)


class Cnot(GateKind):
    """Any stored CNOT can be played. The knobs need an echoed one."""

    ideal = IDEAL_GATES["CNOT"]

    def knobs(self) -> dict[str, Binder]:
        return {name: partial(_bind_field, name) for name in _KNOBS}

    def lead_in(self, op: Op, frames: Frames) -> list[Element]:
        """Every pulse takes its qubit's present phase, and the control's tone the target's."""
        frames.are_compared = True
        control, target = op.qubits
        elements = frames.shift({frames.drives[q]: frames.folded[q] for q in op.qubits})
        frames.folded[control] = frames.folded[target] = 0.0
        drive = frames.drives[target]
        own = frames.calibration.qubits[frames.target[control]].cross
        if cross := own.get(frames.target[target]):
            elements += frames.shift({cross: frames.played[drive] - frames.played.get(cross, 0.0)})
        return elements
