"""Kills runs at random moments, again and again until they finish, and looks for anything lost."""

import logging
import multiprocessing
import os
import shutil
import signal
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

import tuneloop
from benchmarks.chip_runs import scratch_chip
from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.runs.folder import Run, runs_folder
from tuneloop.twin import load_platform

JOBS: dict[str, Callable[..., tuneloop.Result]] = {
    "the study `amplitude`": lambda **how: tuneloop.optimize("amplitude", 0, **how),
    "the protocol `ramsey`": lambda **how: tuneloop.run("ramsey", 0, **how),
    "a graph of `flipping` and `classify`": lambda **how: tuneloop.run(
        ["flipping", "classify"], 0, **how
    ),
}
"""Each commits on the chip that it is given, the last two to both of its files."""


def kill_job(job: str, kills: int, seed: int) -> Counter[str]:
    """Counts of `kills`, of `runs`, of kills `in a commit`, and of `losses`."""
    logging.disable(logging.WARNING)
    rng, counts = np.random.default_rng(seed), Counter[str]()
    with scratch_chip(seed, amplitude_error=0.05, detuning=1.5e6) as template:

        def start(name: str) -> Callable[[], object]:
            chip = Path(shutil.copytree(template, template.parent / name))
            return lambda: JOBS[job](platform=chip, name=name, seed=seed)

        start("warm-up")()
        began = time.process_time()
        start("timed")()
        lasts = time.process_time() - began
        while counts["kills"] < kills:
            name = f"run-{counts['runs']}"
            work, chip, stored = start(name), template.parent / name, {}
            while _is_killed(work, rng, lasts):
                counts["kills"] += 1
                counts["in a commit"] += any(chip.glob("tuneloop-history/*.pending"))
                earlier, stored = stored, _stored_data(runs_folder() / name)
                is_kept = all(stored.get(file, b"").startswith(earlier[file]) for file in earlier)
                counts["losses"] += not (is_kept and _agrees_with_history(chip, template))
            counts["runs"] += 1
            counts["losses"] += not _ended_well(name, chip, template)
    return counts


def _is_killed(work: Callable[[], object], rng: np.random.Generator, lasts: float) -> bool:
    """Half the kills come after a random CPU time, and half at a random sync or rename."""
    by_clock, seconds, writes = rng.random() < 0.5, rng.uniform(0, lasts), rng.geometric(0.1)

    def counted(write: Callable[..., None]) -> Callable[..., None]:
        def doomed(*arguments: object) -> None:
            nonlocal writes
            if not (writes := writes - 1):
                os.kill(os.getpid(), signal.SIGKILL)
            write(*arguments)

        return doomed

    def child() -> None:
        if by_clock:
            # Nothing handles SIGPROF, so it ends the process as abruptly as SIGKILL does.
            signal.setitimer(signal.ITIMER_PROF, seconds)
        else:
            os.fsync, os.replace = counted(os.fsync), counted(os.replace)
        work()
        signal.setitimer(signal.ITIMER_PROF, 0)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    return process.exitcode in (-signal.SIGKILL, -signal.SIGPROF)


def _stored_data(run: Path) -> dict[Path, bytes]:
    """The raw data, and the whole lines of the trials' journal and of the ledgers."""
    stored = {file: file.read_bytes() for file in run.glob("steps/*/raw/[!.]*.npz")}
    for file in (*run.glob("*.journal"), *run.glob("steps/*/ledger.jsonl")):
        stored[file] = file.read_bytes().rpartition(b"\n")[0]
    return stored


def _agrees_with_history(chip: Path, template: Path) -> bool:
    """Whether the platform loads, and is the original with exactly its history's edits."""
    load_platform(chip)
    # In a copy, so that it is the next run which meets a half-made commit.
    copy, expected = Path(shutil.copytree(chip, chip.parent / "copy")), PlatformFiles(template)
    for entry in tuneloop.history(copy):
        for edit in (edit for target in entry.targets for edit in target.edits):
            expected.set(edit.path, edit.new)
    agrees = PlatformFiles(copy).document() == expected.document()
    shutil.rmtree(copy)
    return agrees


def _ended_well(name: str, chip: Path, template: Path) -> bool:
    """Whether the run finished, knows each of its commits, and rolls back to the byte."""
    run = Run(runs_folder() / name)
    known = {result.commit for step in run.steps() for result in step.results() if result.commit}
    made = {entry.id for entry in tuneloop.history(chip)}
    is_whole = run.record.status == "finished" and _agrees_with_history(chip, template)
    if made:
        tuneloop.rollback(name, platform=chip)
    files = ("parameters.json", "calibration.json")
    restored = all((chip / file).read_bytes() == (template / file).read_bytes() for file in files)
    refused = any(result.refused for result in run.results())
    return is_whole and known == made and restored and not refused
