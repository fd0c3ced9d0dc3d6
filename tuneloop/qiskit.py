"""A Qiskit backend that runs circuits on a Qibolab platform, or on a model of its chip."""

import contextlib
import math
import uuid
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qibolab import Delay, Pulse, PulseSequence, VirtualZ

from tuneloop.errors import BadInput, missing_extra, unknown

try:
    from qiskit import circuit as qc
    from qiskit import providers, transpiler
    from qiskit.circuit import library
    from qiskit.exceptions import QiskitError
    from qiskit.quantum_info import Operator
    from qiskit.result import Result
except ImportError as error:
    raise ImportError(str(missing_extra("tuneloop.qiskit", "qiskit"))) from error

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.natives import native_op
from tuneloop.device.natives.lookup import coupled_pairs
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.records import read_qubit_record
from tuneloop.device.targets import as_labels, resolve
from tuneloop.modeling.circuits.batch import Batch, Counts, play_batch
from tuneloop.modeling.circuits.command import MAX_SHOTS
from tuneloop.modeling.circuits.from_qiskit import Translator
from tuneloop.modeling.offline import read_platform
from tuneloop.modeling.stored import ModelSource, load_belief
from tuneloop.own_functions import load_function
from tuneloop.runs.refusals import find_refusal
from tuneloop.sequences.program import rotate
from tuneloop.tuning.measure import check_playable

__all__ = ["Backend"]

_ENTANGLERS = {"CZ": library.CZGate, "iSWAP": library.iSwapGate, "CNOT": library.CXGate}
_SECONDS_PER_NS = 1e-9


class _Offer(NamedTuple):
    """A gate that the backend can play on some qubits."""

    gate: Any
    qubits: tuple[int, ...]
    duration: float | None
    """In ns; None where it depends on the gate's parameters."""


class Backend(providers.BackendV2):  # type: ignore[misc]
    """Qiskit's `BackendV2` on a platform's natives. It never changes the platform.

    Args:
        platform: A name or a path; by default `TUNELOOP_PLATFORM`, or else the demo chip.
        qubits: The platform's qubit for Qiskit's 0, 1, ...; by default all that can play.
        model: A `learn` run or a model file to simulate on. Then nothing is played.
        simulate: Play on a twin of the platform.

    Attributes:
        qubit_names: The platform's name for each of Qiskit's qubits.

    Raises:
        BadInput: The platform, a qubit or the model is unknown, or a named qubit cannot play.

    Examples:
        >>> import qiskit
        >>> backend = Backend("demo")
        >>> flip = qiskit.QuantumCircuit(1)
        >>> _ = flip.x(0), flip.measure_all()
        >>> counts = backend.run(qiskit.transpile(flip, backend), shots=200).result().get_counts()
        >>> counts["1"] > 150
        True
    """

    def __init__(
        self,
        platform: str | Path | None = None,
        *,
        qubits: Sequence[int | str] | None = None,
        model: ModelSource | None = None,
        simulate: bool = False,
    ) -> None:
        folder, self._calibration = read_platform(platform, simulate)
        super().__init__(name=Path(folder).name, backend_version=version("tuneloop"))
        self._how = {"platform": platform, "simulate": simulate}
        self._model = None if model is None else load_belief(model, self._calibration).model
        self.qubit_names = _choose_qubits(self._calibration, qubits)
        self._offered = _natives(self._calibration, self.qubit_names)
        self._target = _build_target(self._calibration, self.qubit_names, self._offered)
        self._own: dict[tuple[str, tuple[int, ...]], Callable[..., PulseSequence]] = {}

    @property
    def target(self) -> Any:
        return self._target

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Any:
        return providers.Options(shots=1000, memory=False, seed_simulator=None)

    def add_gate(
        self,
        gate: Any,
        qubits: int | Sequence[int],
        pulses: PulseSequence | Callable[..., PulseSequence],
    ) -> None:
        """Play a gate with pulses of your own. Qiskit's transpiler then leaves it as it is.

        Pulses on a qubit's drive channel follow the Z rotations before them. They are held to
        the platform's limits, like any other.

        Args:
            gate: A Qiskit gate: a new one such as `Gate("soft_x", 1, [])`, or a standard one,
                whose native it then replaces on these qubits.
            qubits: Qiskit's numbers, in the gate's order.
            pulses: Qibolab's sequence on the platform's channels, in ns; or a function from the
                gate's parameters to one.

        Raises:
            BadInput: The qubits do not suit the gate, or the sequence cannot be a gate.

        Examples:
            >>> from qibolab import Gaussian, Pulse, PulseSequence
            >>> from qiskit.circuit import Gate
            >>> pulse = Pulse(duration=80, amplitude=0.08, envelope=Gaussian(rel_sigma=0.2))
            >>> backend = Backend("demo")
            >>> backend.add_gate(Gate("soft_x", 1, []), 0, PulseSequence([("0/drive", pulse)]))
            >>> "soft_x" in backend.operation_names
            True
        """
        on = (qubits,) if isinstance(qubits, int) else tuple(qubits)
        if not isinstance(gate, qc.Gate) or gate.name == "rz":
            raise BadInput(f"{gate!r:.60} cannot take pulses. Give a Qiskit Gate other than rz.")
        distinct_known = set(on) & set(range(self.num_qubits))
        if len(on) != gate.num_qubits or len(distinct_known) != gate.num_qubits:
            raise BadInput(
                f"{gate.name} takes {gate.num_qubits} different qubits out of 0 to "
                f"{self.num_qubits - 1}, and was given {list(on)}."
            )

        def build(*values: float) -> PulseSequence:
            built = load_function(pulses, "gate")(*values) if callable(pulses) else pulses
            return _checked_pulses(self._calibration, gate, built)

        self._offered.append(_Offer(gate, on, None if gate.params else build().duration))
        self._own[gate.name, on] = build
        self._target = _build_target(self._calibration, self.qubit_names, self._offered)

    def run(self, run_input: Any, **options: Any) -> Any:
        """Run one circuit or a list of them.

        Args:
            run_input: Circuits on the backend's qubits, as `qiskit.transpile` gives them.
            **options: `shots`, `memory` and `seed_simulator`, in place of the backend's.

        Returns:
            The finished job. On a platform it is one run, whose name is the job's id.

        Raises:
            BadInput: A circuit cannot be played, or breaks a limit. Then none is played.

        Examples:
            >>> import qiskit
            >>> idle = qiskit.QuantumCircuit(1)
            >>> idle.measure_all()
            >>> sum(Backend("demo").run(idle, shots=100).result().get_counts().values())
            100
        """
        for key in options.keys() - dict(self.options).keys():
            raise unknown("option", key, dict(self.options))
        chosen = dict(self.options) | options
        shots, seed = chosen["shots"], chosen["seed_simulator"]
        if not (isinstance(shots, int | np.integer) and 1 <= shots <= MAX_SHOTS):
            raise BadInput(f"Cannot take {shots} shots. Ask for 1 to {MAX_SHOTS:,}.")
        circuits = list(run_input) if isinstance(run_input, list | tuple) else [run_input]
        if not circuits:
            raise BadInput("The list of circuits is empty. Give at least one.")

        def prepare(calibration: Calibration) -> Batch:
            return Batch(
                calibration, Translator(calibration, self.qubit_names, self._own), circuits
            )

        if self._model is None:
            played, counts = play_batch(prepare, int(shots), seed=seed, **self._how)
            job_id = played.name
        else:
            counts = prepare(self._calibration).simulate(self._model, int(shots), seed)
            job_id = str(uuid.uuid4())
        rng = np.random.default_rng(seed) if chosen["memory"] else None
        results = [_experiment(*each, rng) for each in zip(circuits, counts, strict=True)]
        about = {"backend_name": self.name, "backend_version": self.backend_version}
        found = Result.from_dict(about | {"job_id": job_id, "success": True, "results": results})
        return _FinishedJob(self, job_id, found)


class _FinishedJob(providers.JobV1):  # type: ignore[misc]
    _async = False

    def __init__(self, backend: Backend, job_id: str, result: Any) -> None:
        super().__init__(backend, job_id)
        self._result = result

    def submit(self) -> None:
        raise providers.JobError("The job has run already. Call backend.run again to repeat it.")

    def result(self, timeout: float | None = None) -> Any:
        return self._result

    def status(self) -> Any:
        return providers.JobStatus.DONE


def _experiment(circuit: Any, counts: Counts, rng: np.random.Generator | None) -> dict[str, Any]:
    data: dict[str, Any] = {"counts": {hex(value): shots for value, shots in counts.items()}}
    if rng is not None:
        # Only counts are kept, so the order of the shots is drawn.
        data["memory"] = rng.permutation([hex(value) for value in counts.elements()]).tolist()
    header = {
        "name": circuit.name,
        "memory_slots": circuit.num_clbits,
        "creg_sizes": [[register.name, register.size] for register in circuit.cregs],
        "metadata": circuit.metadata,
    }
    return {"shots": counts.total(), "success": True, "header": header, "data": data}


def _choose_qubits(calibration: Calibration, qubits: Sequence[int | str] | None) -> Target:
    if qubits is not None:
        (named,) = resolve(calibration, as_labels(tuple(qubits)))
        check_playable(calibration, named)
        return named
    playable = tuple(
        qubit
        for qubit in calibration.qubits
        if not find_refusal(lambda target: check_playable(calibration, target), (qubit,))
    )
    if not playable:
        raise BadInput("No qubit of the platform can play. `tuneloop check` says what they lack.")
    return playable


def _natives(calibration: Calibration, names: Target) -> list[_Offer]:
    gates, offered = Gates(calibration, names), []
    for qubit in range(len(names)):
        half, whole = (gates.schedule([rotate(a, qubit=qubit)]) for a in (math.pi / 2, math.pi))
        offered += [
            _Offer(library.RZGate(qc.Parameter("angle")), (qubit,), 0.0),
            _Offer(library.SXGate(), (qubit,), half.duration),
            _Offer(library.XGate(), (qubit,), whole.duration),
            _Offer(qc.Measure(), (qubit,), PulseSequence(gates.readout(qubit)).duration),
            _Offer(qc.Delay(qc.Parameter("time")), (qubit,), None),
        ]
    for pair in coupled_pairs(calibration, names):
        # A native that is damaged, silent or past the limits stays out of the coupling map.
        with contextlib.suppress(BadInput):
            for ends in (pair, pair[::-1]):
                op = native_op(calibration, names, None, ends)
                played = gates.schedule([op])
                Inspector(calibration).check_sequence(PulseSequence(played.elements))
                if any(getattr(item, "amplitude", 0) for _, item in played.elements):
                    offered.append(_Offer(_ENTANGLERS[op.gate](), op.qubits, played.duration))
    return offered


def _build_target(calibration: Calibration, names: Target, offered: Sequence[_Offer]) -> Any:
    """Qiskit's description of the chip. A later offer replaces one of the same gate and qubits."""
    target = transpiler.Target(
        num_qubits=len(names),
        dt=_SECONDS_PER_NS / calibration.sampling_rate,
        qubit_properties=[_properties(calibration, name) for name in names],
    )
    for name, gate in {offer.gate.name: offer.gate for offer in offered}.items():
        places = {
            qubits: transpiler.InstructionProperties(duration and duration * _SECONDS_PER_NS)
            for other, qubits, duration in offered
            if other.name == name
        }
        target.add_instruction(gate, places)
    return target


def _properties(calibration: Calibration, qubit: str) -> Any:
    def seconds(name: str) -> float | None:
        stored = read_qubit_record(calibration, qubit, name)
        return stored * _SECONDS_PER_NS if stored else None

    return transpiler.QubitProperties(
        t1=seconds("t1"),
        t2=seconds("t2_spin_echo") or seconds("t2"),
        frequency=calibration.get(f"configs.{calibration.qubits[qubit].drive}.frequency"),
    )


def _checked_pulses(calibration: Calibration, gate: Any, pulses: Any) -> PulseSequence:
    """The sequence with its own timing, if it can be played as a gate."""
    if not isinstance(pulses, PulseSequence):
        raise BadInput(f"The pulses of {gate.name} are {pulses!r:.60}. Give a PulseSequence.")
    elements = (*calibration.qubits.values(), *calibration.couplers.values())
    drives = {element.drive for element in elements}
    lines = drives.union(*((element.flux, *element.extra) for element in elements)) - {None}
    timed = pulses.align_to_delays()
    for channel, item in timed:
        if channel not in lines:
            raise unknown("drive or flux channel", channel, sorted(map(str, lines)))
        if not isinstance(item, Pulse | Delay | VirtualZ):
            raise BadInput(f"{gate.name} holds a {item.kind}. Use pulses, delays and virtual Zs.")
    is_driven = any(channel in drives and isinstance(item, Pulse) for channel, item in timed)
    if not (is_driven or gate.is_parameterized() or _is_diagonal(gate)):
        raise BadInput(
            f"{gate.name} would exchange states without a drive pulse, so it could not follow the "
            "Z rotations before it. Store it as the pair's iSWAP native instead."
        )
    return timed


def _is_diagonal(gate: Any) -> bool:
    """Whether the gate's matrix is diagonal. A gate without a matrix counts as diagonal."""
    try:
        matrix = Operator(gate).data
    except QiskitError:
        return True
    return bool(np.allclose(matrix, np.diag(np.diag(matrix))))
