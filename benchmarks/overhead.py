"""What the host adds, and what tuning many qubits at once saves, each as a ratio within one run.

python -m benchmarks.overhead [--trials 1000] [--qubits 50]
"""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from qibolab import PulseSequence

import tuneloop
from benchmarks.chip_runs import FIRST_SEED, print_header, print_row, scratch_chip
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.playback.joint_sequence import merge
from tuneloop.sequences import random_cliffords


def batch_building() -> tuple[float, float]:
    """CPU seconds per pulse to build an RB batch: by `natives.R()`, and ours with its checks."""
    programs = random_cliffords(np.random.default_rng(0), depth=500, count=40)
    with scratch_chip(FIRST_SEED) as chip:
        device = open_device(chip)
    natives = device.platform.natives.single_qubit[0]
    began = time.process_time()
    for program in programs:
        sequence = PulseSequence()
        for op in program:
            sequence += natives.R(op.amount, op.axis)
        sequence |= natives.MZ()
    between = time.process_time()
    gates, inspector = Gates(device.calibration, ("0",)), Inspector(device.calibration)
    for program in programs:
        inspector.check_sequence(merge([(gates, gates.schedule(program))])[0])
    pulses = sum(map(len, programs))
    return (between - began) / pulses, (time.process_time() - between) / pulses


def timed_bowl(trial):
    """Plays nothing, so that the time between its calls is the host's alone."""
    cost = (trial["beta"] - 0.3) ** 2 + trial.rng.normal(0, 0.01)
    return tuneloop.Estimate(cost, 0.01, details={"at": tuneloop.Estimate(time.process_time(), 0)})


def time_per_trial(optimizer: str, trials: int) -> tuple[float, float]:
    """CPU seconds per trial around trial 100, and over the last 100."""
    study = {"objective": "benchmarks.overhead:timed_bowl", "space": "drag", "optimizer": optimizer}
    with scratch_chip(FIRST_SEED) as chip:
        # Only an extended study goes on after its optimizer has converged.
        run = tuneloop.optimize(study, 0, platform=chip, trials=1, seed=0, commit=False).run
        found = tuneloop.resume(run, trials=trials).study().trials
        times = [trial.user_attrs["details"]["at"]["value"] for trial in found]
    return (times[150] - times[50]) / 100, (times[-1] - times[-101]) / 100


def whole_chip(qubits: int) -> tuple[float, float]:
    """CPU seconds for `drag` on all qubits, the twin included, and the process's peak in MB."""
    with scratch_chip(FIRST_SEED, qubits=qubits) as chip:
        tuneloop.measure("amplify", 0, platform=chip)  # Imports are no part of it.
        began = time.process_time()
        tuneloop.optimize("drag", "all", platform=chip, seed=0)
        spent = time.process_time() - began
    return spent, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=1000, help="200 or more")
    parser.add_argument("--qubits", type=int, default=50)
    flags = parser.parse_args()
    print_header("Compared", "First", "Second", "Ratio")

    def row(what: str, first: float, second: float, unit: str) -> None:
        print_row([what, f"{first:.3g} {unit}", f"{second:.3g} {unit}", f"{first / second:.3g}"])

    # Fresh processes, so that each has a peak of its own.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (few, _), (many, peak) = pool.map(whole_chip, [5, flags.qubits])
    row(f"`drag` on {flags.qubits} qubits ({peak:.0f} MB) against 5", many, few, "s")
    row("An RB pulse by `natives.R()` against ours", *np.multiply(batch_building(), 1e6), "us")
    for optimizer in ("surface", "nelder-mead", "cma-es"):
        early, late = np.multiply(time_per_trial(optimizer, flags.trials), 1e3)
        row(f"Trial {flags.trials:,} against trial 100, `{optimizer}`", late, early, "ms")


if __name__ == "__main__":
    main()
