"""How often each protocol's fit accepts pure noise, and how often a good sweep.

python -m benchmarks.fit_verdicts --sweeps 500
"""

import argparse
import time
from dataclasses import dataclass

import numpy as np

from benchmarks import synthetic_sweeps
from benchmarks.awkward_sweeps import AWKWARD
from benchmarks.synthetic_routine import ROUTINE
from benchmarks.synthetic_sweeps import Chance
from tuneloop.errors import NoEstimate
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.verdicts import fit_sweep

CASES = synthetic_sweeps.CASES | ROUTINE


@dataclass(frozen=True)
class Verdicts:
    noise_accepted: int
    good_accepted: int
    sigmas: np.ndarray
    """How far each accepted result lies from the truth, in its own standard errors."""
    milliseconds: float


def verdicts(name, seeds):
    protocol, draw = load_protocol(name.partition(",")[0]), (CASES | AWKWARD)[name]

    def fitted(case):
        try:
            return fit_sweep(protocol, case.sweep)
        except NoEstimate:
            return None

    cases = [draw(Chance(seed)) for seed in seeds]
    start = time.process_time()
    accepted = [(case, fit) for case in cases if (fit := fitted(case))]
    milliseconds = 1e3 * (time.process_time() - start) / len(cases)
    sigmas = [
        abs(fit[result].value - truth) / fit[result].stderr
        for case, fit in accepted
        for result, truth in case.truth.items()
    ]
    noise = sum(fitted(draw(Chance(seed, dead=True))) is not None for seed in seeds)
    return Verdicts(noise, len(accepted), np.array(sigmas), milliseconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("protocols", nargs="*", default=[*CASES, *AWKWARD])
    parser.add_argument("--sweeps", type=int, default=500, help="of each kind, for each protocol")
    parser.add_argument("--first-seed", type=int, default=100_000)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.sweeps)
    print("| Protocol | Noise accepted | Good accepted | Within 2 errors | Past 5 | ms per fit |")
    print("|---|---|---|---|---|---|")
    for name in arguments.protocols:
        found = verdicts(name, seeds)
        print(
            f"| `{name}` | {found.noise_accepted} | {found.good_accepted} "
            f"| {np.mean(found.sigmas < 2):.0%} | {np.sum(found.sigmas > 5)} "
            f"| {found.milliseconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
