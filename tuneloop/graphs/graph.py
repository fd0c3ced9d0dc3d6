"""A loaded graph, and which of a command's targets each of its steps is for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.couplers import joined_pair
from tuneloop.device.targets import cross_pairs, label, pairs
from tuneloop.errors import BadInput
from tuneloop.graphs.actions import Action
from tuneloop.graphs.files.conditions import Condition

Assignment = Mapping[str, Sequence[Target]]
"""Each step's targets, by the step's name."""


@dataclass(frozen=True)
class Criterion:
    """Conditions on the results of `action` or, without one, on those of the step itself."""

    conditions: tuple[Condition, ...]
    action: Action | None = None

    def __str__(self) -> str:
        measured = f" ({self.action.subject})" if self.action else ""
        return ", ".join(condition.text for condition in self.conditions) + measured


@dataclass(frozen=True, eq=False)
class Node:
    """One step. Those of a nested graph stand among the others, named `outer/inner`."""

    name: str
    action: Action
    needs: tuple["Node", ...] = ()
    upstream: frozenset["Node"] = frozenset()
    """All that it needs, directly or not."""
    size: int | None = None
    """1 for qubits and 2 for pairs; without one it takes the targets as they were given."""
    retries: tuple[Action, ...] = ()
    until: Criterion | None = None
    at_most: int = 1
    check: Criterion | None = None
    fresh: float | None = None
    """How long a pass stays good, in s."""
    skip_failed: bool = True
    optional: bool = False
    only_if_needed: bool = False
    """Whether even the `basic` orchestrator plays the check first."""
    from_scratch: bool = False
    needs_coupler: bool = False
    """Whether it is only for the pairs that a coupler joins."""

    def __repr__(self) -> str:
        return f"<step {self.name}>"


@dataclass(frozen=True)
class Graph:
    """Steps in an order in which each follows all that it needs."""

    name: str
    nodes: tuple[Node, ...]
    orchestrator: str = "basic"
    results: tuple[str, ...] | None = None
    """The results that its summary keeps; all by default."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """The defaults of its own parameters."""

    def assign(self, calibration: Calibration, targets: Sequence[Target]) -> Assignment:
        """Pairs bring their qubits along, and qubits the platform's pairs among them."""
        alone = {target[0] for target in targets if len(target) == 1}
        couples: list[Target] = [target for target in targets if len(target) == 2]
        gives_first_gates = any(n.action.subject == "hamiltonian-tomography" for n in self.nodes)
        for pair in pairs(calibration) + (cross_pairs(calibration) if gives_first_gates else []):
            if alone >= set(pair) and set(pair) not in map(set, couples):
                couples.append(pair)
        names = dict.fromkeys(qubit for target in targets for qubit in target)
        qubits: list[Target] = [(name,) for name in names]
        assigned = {}
        for node in self.nodes:
            if node.size == 1 and qubits:
                assigned[node.name] = qubits
            elif node.size == 2 and couples:
                assigned[node.name] = couples
            else:
                assigned[node.name] = [t for t in targets if len(t) in _sizes(node, len(t))]
        if for_couplers := [node.name for node in self.nodes if node.needs_coupler]:
            assigned |= dict.fromkeys(for_couplers, _with_couplers(calibration, couples, alone))
        if not any(assigned.values()):
            given = " ".join(map(label, targets))
            raise BadInput(f"No step of {self.name} can run on {given}. Give other targets.")
        return assigned

    def inspect(self, calibration: Calibration, assigned: Assignment) -> None:
        """Raise `BadInput` for a step that the platform cannot play, before any step has."""
        for node in self.nodes:
            if node.optional or (node.from_scratch and node.needs):
                continue
            criteria = filter(None, (node.check, node.until))
            for action in (node.action, *node.retries, *(c.action for c in criteria if c.action)):
                try:
                    action.inspect(calibration, assigned[node.name])
                except BadInput as error:
                    hint = " If an earlier step mends that, give the graph `from_scratch: true`."
                    raise BadInput(
                        f"The step {node.name} cannot run. {error}{hint if node.needs else ''}"
                    ) from None


def _with_couplers(
    calibration: Calibration, couples: list[Target], alone: set[str]
) -> list[Target]:
    """The `couples` that a coupler joins, and such pairs among `alone` that have no gate yet."""
    found = filter(None, (joined_pair(calibration, name) for name in calibration.couplers))
    joined = {frozenset(pair): pair for pair in found}
    chosen = [pair for pair in couples if joined.pop(frozenset(pair), None)]
    return chosen + [pair for pair in joined.values() if alone >= set(pair)]


def _sizes(node: Node, otherwise: int) -> tuple[int, ...]:
    return (node.size,) if node.size else node.action.sizes or (otherwise,)


def overlap(first: Target, second: Target) -> bool:
    """Whether two targets share a qubit."""
    return not set(first).isdisjoint(second)
