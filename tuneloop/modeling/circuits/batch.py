"""Many translated circuits at once, on a platform or on a model: what a Qiskit job does."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.playback import batching
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.device.targets import label
from tuneloop.errors import NoEstimate, TuneloopError
from tuneloop.modeling.chip import require_target
from tuneloop.modeling.circuits import outcomes
from tuneloop.report import leave_report, report_if_stopped
from tuneloop.runs.folder import Run
from tuneloop.runs.invocation import IN_MEMORY, make_invocation
from tuneloop.runs.prepare import open_session, prepare_run
from tuneloop.runs.records.raw import RawRecord
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step, StepSpec
from tuneloop.sequences.experiment import Experiment
from tuneloop.tuning.measure import check_playable
from tuneloop.twin.model import Model

if TYPE_CHECKING:
    from tuneloop.modeling.circuits.from_qiskit import TranslatedCircuit, Translator

Counts = Counter[int]
"""Shots by the value of the classical bits."""
_SUBJECT = "qiskit"


class Batch:
    """Circuits that have been held against a calibration and its limits. Nothing has played."""

    def __init__(
        self, calibration: Calibration, translator: "Translator", circuits: Sequence[Any]
    ) -> None:
        self._calibration = calibration
        self._circuits = [translator.translate(circuit) for circuit in circuits]
        self.gates: dict[Target, Gates] = {}
        for qubits in dict.fromkeys(circuit.qubits for circuit in self._circuits):
            check_playable(calibration, qubits)
            self.gates[qubits] = Gates(calibration, qubits, translator.sequences)
        inspector = Inspector(calibration)
        for circuit in self._circuits:
            gates = self.gates[circuit.qubits]
            inspector.check_sequence(merge([(gates, gates.schedule(circuit.program))])[0])

    def simulate(self, model: Model, shots: int, seed: int | None) -> list[Counts]:
        for qubits in self.gates:
            require_target(model, self._calibration, qubits)
        rng, counts = np.random.default_rng(seed), []
        for circuit in self._circuits:
            bits, _ = outcomes.simulate(model, self.gates[circuit.qubits], circuit.program)
            odds = bits.ravel().clip(0)
            counts.append(_by_register(circuit, rng.multinomial(shots, odds / odds.sum())))
        return counts

    def play(self, session: Session, step: Step, shots: int) -> list[Counts]:
        """Circuits on the same qubits share their calls. Others do not play beside them."""
        counts: dict[int, Counts] = {}
        for qubits, gates in self.gates.items():
            group = {n: each for n, each in enumerate(self._circuits) if each.qubits == qubits}
            experiment = Experiment([circuit.program for circuit in group.values()], shots)
            (answer,) = batching.play_experiments(session.device, [(gates, experiment)])
            if isinstance(answer, NoEstimate):
                raise TuneloopError(f"The circuits on {label(qubits)} gave no data: {answer}")
            # A stored program is replayed from the platform's natives, which lack own pulses.
            if not gates.own_pulses:
                step.add_raw([RawRecord(qubits, _SUBJECT, "measure", 0, {}, experiment, answer)])
            counts |= dict(zip(group, map(_by_register, group.values(), answer), strict=True))
        in_order = [counts[number] for number in sorted(counts)]
        step.save("counts", {"circuits": [{hex(k): n for k, n in c.items()} for c in in_order]})
        return in_order


def _by_register(circuit: "TranslatedCircuit", by_state: Any) -> Counts:
    counts: Counts = Counter()
    for state, shots in np.ndenumerate(by_state.reshape((2,) * len(circuit.qubits))):
        counts[circuit.register_value(state)] += int(shots)
    return +counts


def play_batch(
    prepare: Callable[[Calibration], Batch], shots: int, **how: Any
) -> tuple[Run, list[Counts]]:
    """Play a batch as one run, with the platform as it is by then."""
    arguments = {"circuit": f"{IN_MEMORY}QuantumCircuit", "shots": shots}
    invocation = make_invocation(
        "circuit", _SUBJECT, "all", arguments, name=None, commit=False, **how
    )
    with prepare_run(invocation) as prepared:
        assert not isinstance(prepared, Run)  # Without a name, the run is new.
        batch = prepare(prepared.calibration)
        spec = StepSpec(kind="circuit", name=_SUBJECT, targets=list(batch.gates))
        with report_if_stopped(), open_session(prepared) as session:
            step = session.begin_step(spec)
            with session.play_step(step):
                counts = batch.play(session, step, shots)
            reason = f"Played for a Qiskit job of {len(counts)} circuits."
            results = [
                TargetResult(target=label(qubits), outcome="measured", reason=reason)
                for qubits in batch.gates
            ]
            session.commit_step(step, results)
        leave_report(session.run)
    return session.run, counts
