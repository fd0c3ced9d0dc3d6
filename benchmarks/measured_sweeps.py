"""Fit the measured sweeps in ../shared/data, as they are and in changed forms.

python -m benchmarks.measured_sweeps
"""

import argparse
import csv
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import chip_runs
from tuneloop.errors import NoEstimate
from tuneloop.protocols.lookup import load_protocol
from tuneloop.protocols.readers.csv_file import read_sweep
from tuneloop.protocols.sweep import READINGS, Sweep
from tuneloop.protocols.verdicts import fit_sweep

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
VERDICTS = ("right", "within two errors", "refused", "wrong")


@dataclass(frozen=True)
class Expected:
    """A value that a file should give. Without a `quantity`, the file has to be refused."""

    path: Path
    protocol: str
    quantity: str
    value: float
    tolerance: float

    def sweep(self):
        return read_sweep(self.path, load_protocol(self.protocol).protocol.axes)


def expectations(data=SHARED):
    found = []
    for folder, column in (("sweeps", "expected"), ("measured", "published")):
        for row in csv.DictReader((data / folder / "expected.csv").read_text().splitlines()):
            value, tolerance = float(row[column] or 0), float(row["tolerance"] or 0)
            path = data / folder / row["file"]
            found.append(Expected(path, row["protocol"], row["quantity"], value, tolerance))
    return found


def verdict(expected, sweep):
    """A value outside its tolerance is `wrong` only if its own error does not reach that."""
    try:
        results = fit_sweep(load_protocol(expected.protocol), sweep).results
    except NoEstimate:
        return "refused" if expected.quantity else "right"
    if expected.quantity not in results:
        return "refused" if expected.quantity else "wrong"
    found = results[expected.quantity]
    beyond = abs(found.value - expected.value) - expected.tolerance
    return "right" if beyond <= 0 else "within two errors" if beyond < 2 * found.stderr else "wrong"


def with_readings(sweep, readings):
    axes = {name: column for name, column in sweep.columns.items() if name not in READINGS}
    if np.iscomplexobj(readings):
        return Sweep(axes | {"i": readings.real, "q": readings.imag})
    return Sweep(axes | {"probability" if "probability" in sweep else "signal": readings})


def changed_forms(expected, sweep, rng):
    """By name, the same measurement as another lab or a hastier day would have given it."""
    names = ("frequency", "delay", "amplitude", "beta")
    if (axis := next((name for name in names if name in sweep), None)) is None:
        return {}
    x, steps, readings = sweep[axis], np.unique(sweep[axis]), sweep.readings
    is_complex, cut = np.iscomplexobj(readings), len(steps) // 8
    forms = {
        "reversed": sweep.rows(slice(None, None, -1)),
        "cropped by an eighth": sweep.rows(
            x >= steps[cut] if rng.random() < 0.5 else x < steps[-cut]
        ),
    }
    if is_complex:
        forms["rotated and mirrored"] = with_readings(sweep, readings.conj() * np.exp(2.1j))
    if len(steps) >= 40:
        forms["thinned by half"] = sweep.rows(np.isin(x, steps[rng.integers(2) :: 2]))
    is_resonator = expected.protocol in ("resonator-spectroscopy", "punchout")
    size = 0.04 * np.ptp(sweep.magnitude if is_resonator else sweep.signal)
    if expected.protocol == "punchout":
        size = size * sweep["amplitude"] / sweep["amplitude"].max() / 2
    noise = rng.normal(size=len(x)) + (1j * rng.normal(size=len(x)) if is_complex else 0)
    forms["with 4% more noise"] = with_readings(sweep, readings + size * noise)
    if expected.protocol == "resonator-spectroscopy":
        along = (x - x.mean()) / np.ptp(x)
        feedline = (1 - 1.2 * along**2) * (1 + 0.04 * np.sin(12 * along + rng.uniform(0, 7)))
        forms["on a curved, rippled feedline"] = with_readings(sweep, readings * feedline)
    return forms


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED)
    parser.add_argument("--seed", type=int, default=100_000)
    flags = parser.parse_args()
    rng, tally = np.random.default_rng(flags.seed), defaultdict(Counter)
    for expected in expectations(flags.data):
        sweep = expected.sweep()
        for name, form in ({"as measured": sweep} | changed_forms(expected, sweep, rng)).items():
            tally[name][found := verdict(expected, form)] += 1
            if found in ("refused", "wrong"):
                print(f"{found}: {expected.quantity} of {expected.path.name}, {name}")
    chip_runs.print_header("Sweeps", *(name.capitalize() for name in VERDICTS))
    for name, counts in tally.items():
        chip_runs.print_row([name, *(counts[each] for each in VERDICTS)])


if __name__ == "__main__":
    main()
