"""A protocol's results from inside an objective."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device import paths
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.lookup import ProtocolSpec, load_protocol
from tuneloop.protocols.playback import execution_options, merged_sequences, read_scan
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.step import TargetAcquisition
from tuneloop.protocols.sweep import Sweep
from tuneloop.protocols.verdicts import fit_sweep
from tuneloop.sequences.experiment import ExperimentSteps


class _Trial(typing.Protocol):
    """The part of an objective's `Trial` that a protocol needs."""

    @property
    def gates(self) -> Gates: ...
    @property
    def rng(self) -> np.random.Generator: ...
    @property
    def platform(self) -> Any: ...


@dataclass(frozen=True)
class Findings:
    """What a protocol found. `findings["t1"]` is short for `findings.results["t1"]`."""

    results: Mapping[str, Estimate]
    proposal: Callable[[], Changes]
    """The changes that the protocol would make."""

    def __getitem__(self, name: str) -> Estimate:
        if name not in self.results:
            # Some results come only when the data resolves them, so this fails just the trial.
            raise NoEstimate(f"The fit gave no {name!r}, only: {', '.join(self.results)}.")
        return self.results[name]


def protocol_results(
    trial: _Trial, protocol: ProtocolSpec, /, **settings: Any
) -> ExperimentSteps[Findings]:
    """Run a protocol on a trial's candidate and fit it, changing nothing. Use with `yield from`.

    Args:
        trial: The objective's trial.
        protocol: A name, a path or a `Protocol`.
        **settings: In place of the protocol's defaults.

    Returns:
        The fit's estimates, as `found["t1"]` or `found.results`. `found.proposal()` gives the
        changes that the protocol would make.

    Raises:
        BadInput: The protocol or a setting is unknown, or the protocol does not suit the target.
        NoEstimate: The fit refuses the data.

    Examples:
        >>> @tuneloop.objective(unit="ns", maximize=True)
        ... def lifetime(trial):
        ...     found = yield from protocol_results(trial, "t1", shots=300)
        ...     return found["t1"]
        >>> result = tuneloop.measure(lifetime, 0)
        >>> result[0].results["lifetime"].value > 20_000
        True
    """
    chosen = load_protocol(protocol, settings).seeded(int(trial.rng.integers(2**32)))
    chosen.check_target(trial.gates.target)
    task, answer = TargetAcquisition(chosen, trial.gates), None
    while not isinstance(asked := task.advance(answer), Sweep):
        answer = _sweep_alone(trial, asked) if isinstance(asked, Scan) else (yield asked)
    found, propose = fit_sweep(chosen, asked), chosen.protocol.propose
    return Findings(
        found.results,
        lambda: (propose(found, trial.gates, chosen.settings) if propose else None) or {},
    )


def _sweep_alone(trial: _Trial, scan: Scan) -> Any:
    document = trial.gates.calibration.document
    places = {paths.split(document, path): value for path, value in scan.changes.items()}
    updates = [{channel: {name: value}} for (_, channel, name), value in places.items()]
    results = trial.platform.execute(
        merged_sequences([scan]),
        [list(parallel) for parallel in scan.sweepers],
        nshots=scan.shots,
        updates=updates,
        **execution_options(scan),
    )
    return read_scan(scan, results)
