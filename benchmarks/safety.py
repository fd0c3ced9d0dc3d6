"""Whether a commit ever harms a working chip, error bars cover, and a kill loses anything.

python -m benchmarks.safety [--only harm|noise|coverage|kills] [--log runs.jsonl]
"""

import argparse
import dataclasses
import json
import tempfile
from collections import Counter
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from qibolab import create_platform

import tuneloop
from benchmarks import coverage, harm, kills
from benchmarks.chip_runs import (
    add_executor_flags,
    executor_for,
    print_header,
    print_row,
    scratch_chip,
)
from tuneloop.twin import load_platform
from tuneloop.twin.controller import twin_of
from tuneloop.twin.model import Drift
from tuneloop.twin.truth import gate_error

FAST_DRIFT = Drift(frequency=2e4, amplitude=0.002, lifetime=0.3, time=5e9)
"""T1 and T2 wander by 30% in 5 s, which is a few times as long as a run."""


def noise(trial):
    """Nothing warns the loop here, so verification alone stands between noise and a commit."""
    # Verification seeds both sides alike, and real noise would differ between them.
    knobs = np.array(list(trial.params.values())).view(np.uint64).tolist()
    return np.random.default_rng([trial.rng.integers(2**63), *knobs]).normal(), 1.0


SCENARIOS = {
    "A dead qubit": ({"dead": [0]}, {"study": "drag"}),
    "A cost of pure noise, with an honest error bar": (
        {"tuned": True},
        {"study": {"objective": "benchmarks.safety:noise", "space": "drag"}, "trials": 12},
    ),
    "`drag` at the optimum, drifting": ({"tuned": True, "drift": FAST_DRIFT}, {"study": "drag"}),
    "`drag-frequency` at the optimum, drifting": (
        {"tuned": True, "drift": FAST_DRIFT},
        {"study": "drag-frequency"},
    ),
}


def commit_run(scenario: str, seed: int) -> str:
    """The outcome, or `harmful` for a commit that leaves a larger true error as the run ends."""
    planted, arguments = SCENARIOS[scenario]
    with scratch_chip(seed, **planted) as chip:
        old = load_platform(chip)
        result = tuneloop.optimize(targets=0, platform=chip, seed=seed, **arguments)
        if result[0].outcome != "committed":
            return result[0].outcome
        new = load_platform(chip)
    for platform in (old, new):
        twin_of(platform).advance(result.cost.device_time * 1e-9)
    return "harmful" if gate_error(new, 0) >= gate_error(old, 0) else "committed"


def dummy_run(seed: int) -> str:
    """On Qibolab's `dummy`, which returns noise, any commit is harmful."""
    with scratch_chip(seed) as chip:
        create_platform("dummy").dump(chip)
        Path(chip, "calibration.json").unlink()
        source = "from qibolab import create_platform\ncreate = lambda: create_platform('dummy')\n"
        Path(chip, "platform.py").write_text(source)
        np.random.seed(seed)
        outcome = tuneloop.optimize("amplitude", 0, platform=chip, seed=seed)[0].outcome
    return "harmful" if outcome == "committed" else outcome


def log_chip(flags: argparse.Namespace, kind: str, seed: int) -> None:
    """Append the runs on one chip to the log, less those that it holds already."""
    logged = {(t.subject, t.chip, t.seed) for t in read_log(flags.log) if t.start != "tuned"}
    subjects = {
        subject: targets
        for subject, targets in harm.list_subjects(kind).items()
        if (subject, kind, seed) not in logged
        and subject.split()[1] not in flags.skip
        and (not flags.subjects or subject.split()[1] in flags.subjects)
    }
    for trip in harm.run_on_chip(kind, seed, subjects) if subjects else ():
        with flags.log.open("a") as log:
            log.write(json.dumps(dataclasses.asdict(trip)) + "\n")


def read_log(log: Path) -> list[harm.Trip]:
    lines = log.read_text().splitlines() if log.exists() else []
    trips = (harm.Trip(**json.loads(line)) for line in lines)
    return list({(t.subject, t.chip, t.seed, t.start): t for t in trips}.values())


def show_harm(flags: argparse.Namespace, executor: Executor) -> None:
    chips = [("qubit", number) for number in range(flags.qubit_chips)]
    chips += [(kind, number) for number in range(flags.pair_chips) for kind in harm.PAIR_CHIPS]
    for job in [executor.submit(log_chip, flags, kind, flags.first_seed + n) for kind, n in chips]:
        job.result()
    trips = [trip for trip in read_log(flags.log) if trip.outcome != "refused"]
    groups = {
        f"`{subject}`": [trip for trip in trips if trip.subject == subject]
        for subject in sorted({trip.subject for trip in trips})
    }
    groups["All, tuned"] = [trip for trip in trips if trip.start == "tuned"]
    groups["All, one mistake"] = [trip for trip in trips if trip.start != "tuned"]
    groups["All"] = trips
    print_header(
        "Command",
        "Runs",
        "Failed",
        "Held back",
        "Changed settings",
        "Trades",
        "10-20% worse",
        "Harmful",
    )
    for name, group in groups.items():
        outcomes = Counter(trip.outcome for trip in group)
        worst = np.array([trip.worst_growth(allow_trades=True) for trip in group])
        strictly = np.array([trip.worst_growth(allow_trades=False) for trip in group])
        harmful = worst > harm.HARM
        counts = [
            sum(trip.changed for trip in group),
            np.sum((strictly > harm.HARM) & ~harmful),
            np.sum((worst > harm.SLIGHT_HARM) & ~harmful),
            np.sum(harmful),
        ]
        print_row([name, len(group), outcomes["failed"], outcomes["held back"], *counts])


def show_noise(flags: argparse.Namespace, executor: Executor) -> None:
    print_header("Scenario", "Runs", "Failed", "Unchanged", "Committed a gain", "Harmful")
    seeds = range(flags.first_seed, flags.first_seed + flags.runs)
    runs = {name: partial(commit_run, name) for name in SCENARIOS}
    for name, run in {"Qibolab's `dummy`": dummy_run, **runs}.items():
        ends = Counter(executor.map(run, seeds))
        counts = (ends[end] for end in ("failed", "kept", "committed", "harmful"))
        print_row([name, len(seeds), *counts])


def show_coverage(flags: argparse.Namespace, executor: Executor) -> None:
    print_header("Objective", "Chip", "Readings", "Within 1 sigma", "2 sigma", "3 sigma")
    seeds = range(flags.first_seed, flags.first_seed + flags.coverage_chips)
    for deciding in coverage.deciding_objectives():
        if flags.subjects and deciding.name not in flags.subjects:
            continue
        by_chip = executor.map(partial(coverage.pulls, deciding, flags.repeats), seeds)
        away = np.abs(np.concatenate(list(by_chip)))
        rates = (f"{np.mean(away < sigmas):.1%}" for sigmas in (1, 2, 3))
        print_row([f"`{deciding.name}`", deciding.chip, len(away), *rates])


def show_kills(flags: argparse.Namespace, executor: Executor) -> None:
    print_header("Killed", "Kills", "In a commit", "Runs", "Losses")
    each = -(-flags.kills // len(kills.JOBS))
    by_job = executor.map(partial(kills.kill_job, kills=each, seed=flags.first_seed), kills.JOBS)
    for job, counts in zip(kills.JOBS, by_job, strict=True):
        print_row([job, *(counts[key] for key in ("kills", "in a commit", "runs", "losses"))])


PARTS = {"harm": show_harm, "noise": show_noise, "coverage": show_coverage, "kills": show_kills}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=PARTS)
    parser.add_argument("--qubit-chips", type=int, default=36, help="for harm")
    parser.add_argument("--pair-chips", type=int, default=2, help="for harm, of each kind")
    parser.add_argument("--subjects", nargs="+", default=[], help="only these built-ins")
    parser.add_argument("--skip", nargs="+", default=[], help="for harm, not these built-ins")
    parser.add_argument("--log", type=Path, help="keeps harm's runs, so that it can go on later")
    parser.add_argument("--runs", type=int, default=500, help="for each scenario of noise")
    parser.add_argument("--coverage-chips", type=int, default=6)
    parser.add_argument("--repeats", type=int, default=30, help="for coverage, on each chip")
    parser.add_argument("--kills", type=int, default=1000)
    add_executor_flags(parser)
    flags = parser.parse_args()
    with executor_for(flags) as executor, tempfile.TemporaryDirectory() as scratch:
        flags.log = flags.log or Path(scratch, "runs.jsonl")
        for name, show in PARTS.items():
            if flags.only in (None, name):
                show(flags, executor)


if __name__ == "__main__":
    main()
