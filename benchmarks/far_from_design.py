"""Bring up single qubits that came out far from their design.

python -m benchmarks.far_from_design --chips 3
"""

import argparse
import json
import statistics
from dataclasses import dataclass
from pathlib import Path

import tuneloop
from benchmarks import chip_runs
from tuneloop.twin import load_platform, read_model
from tuneloop.twin.truth import best_circuit_error, circuit_error


@dataclass(frozen=True)
class Surprise:
    """How a qubit differs from its design. Odd seeds take the opposite signs."""

    t1: float | None = None
    """In ns."""
    frequency: float = 0.0
    """The qubit at its sweet spot, less the platform's drive frequency, in Hz."""
    sweetspot: float = 0.0
    """The sweet spot, less the platform's offset, in V."""


SURPRISES = {
    "T1 of 2 us": Surprise(t1=2e3),
    "T1 of 300 us": Surprise(t1=300e3),
    "300 MHz off": Surprise(frequency=300e6),
    "sweet spot 0.2 V off": Surprise(sweetspot=0.2),
    "both, with a T1 of 2 us": Surprise(2e3, 300e6, 0.2),
    "both, with a T1 of 300 us": Surprise(300e3, 300e6, 0.2),
}


@dataclass(frozen=True)
class Outcome:
    failure: str | None
    excess: float
    """The true error in random circuits, as a fraction above the best at any drive frequency."""
    bias_error: float
    """In V, from the sweet spot."""
    t1_error: float
    """As a fraction of the true T1."""
    lab_time: float
    """In ns."""

    @property
    def is_good(self) -> bool:
        near = self.excess < 0.1 and self.bias_error < 0.005 and self.t1_error < 0.25
        return self.failure is None and near


def misplace(chip: Path, surprise: Surprise, sign: int) -> None:
    """Move the platform's drive frequency and offset away from those of its qubit."""
    qubit = read_model(chip / "model.yaml").qubits["0"]
    parameters = json.loads((chip / "parameters.json").read_text())
    configs = parameters["configs"]
    if surprise.frequency:
        shift = qubit.frequency - sign * surprise.frequency - configs["0/drive"]["frequency"]
        for channel in ("0/drive", "0/drive12"):
            configs[channel]["frequency"] += shift
    if surprise.sweetspot:
        configs["0/flux"]["offset"] = qubit.sweetspot - sign * surprise.sweetspot
    (chip / "parameters.json").write_text(json.dumps(parameters))


def bring_up(surprise: Surprise, seed: int) -> Outcome:
    with chip_runs.scratch_chip(seed, bringup=True, t1=surprise.t1) as chip:
        misplace(chip, surprise, (-1) ** seed)
        result = tuneloop.run("bringup", 0, platform=chip, seed=seed)
        qubit, found = read_model(chip / "model.yaml").qubits["0"], result[0]
        offset = json.loads((chip / "parameters.json").read_text())["configs"]["0/flux"]["offset"]
        t1 = found.results["t1"].value if "t1" in found.results else 0
        platform = load_platform(chip)
        return Outcome(
            failure=found.reason if found.outcome == "failed" else None,
            excess=circuit_error(platform, 0) / best_circuit_error(platform, 0, frequency=True) - 1,
            bias_error=abs(offset - qubit.sweetspot),
            t1_error=abs(t1 / qubit.t1 - 1),
            lab_time=result.lab_time,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chips", type=int, default=6, help="of each kind")
    chip_runs.add_executor_flags(parser)
    flags = parser.parse_args()
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    chip_runs.print_header("Qubit", "Brought up", "Above the best: worst", "Lab time: median")
    with chip_runs.executor_for(flags) as executor:
        for name, surprise in SURPRISES.items():
            outcomes = list(executor.map(bring_up, [surprise] * len(seeds), seeds))
            chip_runs.print_row(
                [
                    name,
                    f"{sum(outcome.is_good for outcome in outcomes)} of {len(outcomes)}",
                    f"{max(outcome.excess for outcome in outcomes):.1%}",
                    f"{statistics.median(outcome.lab_time for outcome in outcomes) / 1e9:.0f} s",
                ]
            )


if __name__ == "__main__":
    main()
