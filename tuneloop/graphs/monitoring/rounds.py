"""One round of monitoring: open the platform, measure, recalibrate what needs it, and let go."""

import contextlib
import uuid
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

from tuneloop.device.calibration import Target
from tuneloop.device.platform_folder import open_device
from tuneloop.device.targets import label
from tuneloop.errors import TuneloopError
from tuneloop.graphs.files.conditions import Condition, describe_breaches
from tuneloop.graphs.monitoring.health import METRICS
from tuneloop.graphs.run import CheckedGraph, run_graph
from tuneloop.runs.folder import Run
from tuneloop.runs.records.results import TargetResult
from tuneloop.runs.session import Session
from tuneloop.runs.step import Step

_SEEDS_PER_RUN = 2**32


@dataclass(frozen=True)
class RoundSpec:
    """What every round does."""

    targets: Sequence[Target]
    probes: CheckedGraph
    spec: Sequence[Condition]
    repair: CheckedGraph | None


@dataclass
class Round:
    """What one round came to, as far as it got."""

    measured: dict[str, TargetResult] = field(default_factory=dict)
    """By target, with results under the metrics' names."""
    troubles: dict[str, str] = field(default_factory=dict)
    """Why a target is out of spec."""
    drifted: set[str] = field(default_factory=set)
    """The targets whose trouble is of a kind that a recalibration mends."""
    repaired: dict[str, TargetResult] = field(default_factory=dict)
    fault: str | None = None
    twin_clock: float = 0.0
    """Where a twin's clock stood at the end, in s."""


def play_round(
    monitor: Session,
    ledger: Step,
    upkeep: RoundSpec,
    number: int,
    twin_clock: float,
    resting: Collection[str],
) -> Round:
    """Play a round as a run of its own inside the monitor's. `resting` targets are only measured.

    The platform is read anew, since others may have used and changed it in the meantime.
    """
    found, run = Round(twin_clock=twin_clock), None
    try:
        run = _nested_run(monitor.run, number)
        with contextlib.closing(open_device(run.platform_folder)) as device:
            if device.twin is not None:
                device.twin.advance(twin_clock)
            session = Session(run, device, monitor.listener, monitor.database)
            _measure(session, upkeep, found)
            due = [t for t in upkeep.targets if label(t) in found.troubles.keys() - set(resting)]
            if due and upkeep.repair is not None:
                assigned = upkeep.repair.graph.assign(session.calibration, due)
                plan = replace(upkeep.repair, assigned=assigned)
                found.repaired = {r.target: r for r in run_graph(session, plan, trusting=False)}
            found.twin_clock = device.twin.now if device.twin else 0.0
        run.update(status="finished")
    except (TuneloopError, OSError) as error:
        found.fault = str(error)
    finally:
        if run is not None:
            with contextlib.suppress(OSError):
                ledger.charge(run.cost(), {})
    return found


def _measure(session: Session, upkeep: RoundSpec, found: Round) -> None:
    for result in run_graph(session, upkeep.probes):
        known = {
            name: result.results[metric.result]
            for name, metric in METRICS.items()
            if metric.result in result.results
        }
        found.measured[result.target] = result.model_copy(update={"results": known})
        broken = describe_breaches((c for c in upkeep.spec if c.name in known), known)
        if any(
            METRICS[c.name].mendable and c.breach(known) for c in upkeep.spec if c.name in known
        ):
            found.drifted.add(result.target)
        if broken or result.outcome == "failed":
            found.troubles[result.target] = f"{broken}." if broken else result.reason


def _nested_run(monitor: Run, number: int) -> Run:
    run = Run(monitor.folder / "rounds" / f"{number:06d}")
    run.name = monitor.name  # The name under which the platform's history lists its commits.
    asked = monitor.record.request
    request = {
        "command": "round",
        "platform": str(monitor.platform_folder),
        "simulate": False,
        "seed": asked.seed * _SEEDS_PER_RUN + number,
    }
    uid = f"{uuid.uuid4().hex}.{monitor.record.uid}"  # `Commit.run_id` reads the second part.
    fields = {"uid": uid, "request": asked.model_copy(update=request), "fault": None}
    run.folder.mkdir(parents=True)
    run.save(monitor.record.model_copy(update=fields))
    return run
