"""Lab time and true error of the one-qubit studies, on chips with the flaws of real ones.

python -m benchmarks.drag [--only rack,rb,accuracy,hard,optimizers] [--chips 20] [--driver qblox]
"""

import argparse
import importlib.util
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import tuneloop
from benchmarks.chip_runs import (
    add_executor_flags,
    executor_for,
    median_and_worst,
    print_header,
    print_row,
    scratch_chip,
)
from benchmarks.lab_time import whole_usage
from benchmarks.rack_tables import RACK_COLUMNS, load_for_qibocal, print_rack_row, summarize_usage
from tuneloop.twin import load_platform
from tuneloop.twin.builders.flawed import FAMILIES, STARTS, flawed_chip
from tuneloop.twin.racks import install_rack, load_rack
from tuneloop.twin.truth import best_circuit_error, circuit_error

QIBOCAL_SWEEPS = [
    ("flipping", {"nflips_max": 40, "nflips_step": 2, "nshots": 250}),
    (
        "drag_tuning",
        {"beta_start": -1.5, "beta_end": 1.5, "beta_step": 0.15, "nflips": 4, "nshots": 250},
    ),
]
QIBOCAL_RB = ("standard_rb", {"depths": [1, 5, 12, 25, 50, 100], "niter": 20, "nshots": 100})


def excess(chip: Path, qubit: int = 0, frequency: bool = False) -> float:
    """The true error in random circuits, as a fraction above the least that the knobs allow."""
    platform = load_platform(chip)
    best = best_circuit_error(platform, qubit, frequency=frequency)
    return circuit_error(platform, qubit) / best - 1


# On a rack, beside Qibocal


def our_drag(chip: Path, seed: int) -> Callable[[], None]:
    tuneloop.optimize("drag", "all", platform=chip, seed=seed)
    return lambda: None


def qibocal(chip: Path, seed: int, protocols: list) -> Callable[[], None]:
    """Qibocal's own acquisition, fit and update. It returns what saves the result."""
    from qibocal.protocols import PROTOCOLS

    rack = load_rack(chip, "qblox")
    platform = load_for_qibocal(rack, chip)
    platform.connect()
    (qubit,) = platform.qubits
    for name, settings in protocols:
        protocol = PROTOCOLS[name]
        parameters = protocol.parameters_type.load(settings | {"relaxation_time": 200_000})
        data, _ = protocol.acquisition(parameters, platform=platform, targets=[qubit])
        results, _ = protocol.fit(data)
        if name != QIBOCAL_RB[0] and qubit in results:
            protocol.update(results, platform, qubit)
    platform.disconnect()
    return lambda: (chip / "parameters.json").write_text(platform.parameters.model_dump_json())


def on_rack(tool: Callable, driver: str, qubits: int, seed: int) -> list[float]:
    logging.disable(logging.WARNING)
    with scratch_chip(seed, flawed_chip, family="ordinary", qubits=qubits) as chip:
        install_rack(chip, driver)
        with whole_usage() as usage:
            save = tool(chip, seed)
        save()
        worst = max(excess(chip, qubit) for qubit in range(qubits))
    return [*summarize_usage(usage, driver), 100 * worst]


def rack_table(seeds: range, driver: str) -> None:
    tools = {"`optimize drag`, verified": (our_drag, 1), "The same on five qubits": (our_drag, 5)}
    if driver == "qblox" and importlib.util.find_spec("qibocal"):
        tools["Qibocal: flipping and DRAG, unverified"] = (
            partial(qibocal, protocols=QIBOCAL_SWEEPS),
            1,
        )
        tools["The same, then a small RB"] = (
            partial(qibocal, protocols=[*QIBOCAL_SWEEPS, QIBOCAL_RB]),
            1,
        )
    print_header(driver, *RACK_COLUMNS)
    for label, (tool, qubits) in tools.items():
        if qubits == 1 and "RB" not in label:
            on_rack(tool, driver, qubits, seeds[0] - 1)  # Imports are paid once, not for each job.
        print_rack_row(label, [on_rack(tool, driver, qubits, s) for s in seeds])


# On the bare twin, priced as Qblox


class Tuned(NamedTuple):
    before: float
    after: float
    seconds: float


def tune(chip_choices: dict, study_choices: dict, seed: int) -> Tuned:
    with scratch_chip(seed, flawed_chip, **chip_choices) as chip:
        before = excess(chip)
        result = tuneloop.optimize("drag", 0, platform=chip, seed=seed, **study_choices)
        return Tuned(before, excess(chip), result.lab_time / 1e9)


def accuracy_table(executor: Executor, seeds: range, rows: dict[str, tuple[dict, dict]]) -> None:
    print_header(
        "",
        *("Before (%)", "After (%)", "Within 10%", "Within 5%", "Within 2%"),
        *("Over 2% worse", "Lab time (s)"),
    )
    for label, choices in rows.items():
        before, after, seconds = np.array(list(executor.map(partial(tune, *choices), seeds))).T
        within = [f"{np.sum(after < share)} of {len(seeds)}" for share in (0.1, 0.05, 0.02)]
        worse = np.sum(1 + after > 1.02 * (1 + before))
        errors = [median_and_worst(100 * before), median_and_worst(100 * after, 1)]
        print_row([label, *errors, *within, worse, median_and_worst(seconds)])


def measure_twice(objective: str, shots: int, choices: dict, seed: int) -> list[float]:
    """Lab time and relative error bar: by default, and with few shots on deep sequences."""
    figures = []
    with scratch_chip(seed, flawed_chip, **choices) as chip:
        for options in ({}, {"shots": shots}):
            result = tuneloop.measure(objective, 0, platform=chip, seed=seed, options=options)
            error = result[0].results[objective]
            figures += [result.lab_time / 1e9, error.stderr / error.value]
    return figures


def rb_table(executor: Executor, seeds: range) -> None:
    print_header("", "Lab time (s)", "Error bar (%)", "Deep: lab time (s)", "Deep: error bar (%)")
    for objective, shots in (("orbit", 30), ("rb", 50)):
        for family, start in (("ordinary", "tuned"), ("good", "tuned"), ("ordinary", "rough")):
            measure = partial(measure_twice, objective, shots, {"family": family, "start": start})
            columns = np.array(list(executor.map(measure, seeds))).T * [[1], [100], [1], [100]]
            cells = (median_and_worst(column, 1) for column in columns)
            print_row([f"`{objective}`, {family}, {start}", *cells])


TABLES = {
    "accuracy": {
        f"{family}, {start}": ({"family": family, "start": start}, {})
        for family in FAMILIES
        for start in STARTS
    },
    "hard": {
        "70% assignment fidelity": ({"readout_error": 0.3}, {}),
        "RX90 only": ({"family": "good", "natives": "RX90"}, {}),
        "RX beside RX90": ({"family": "good", "natives": "both"}, {}),
    },
    "optimizers": {
        f"`{optimizer}`, {family}": ({"family": family}, {"optimizer": optimizer})
        for optimizer in ("nelder-mead", "cma-es", "tpe")
        for family in ("ordinary", "good")
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(["rack", "rb", *TABLES]), help="of: %(default)s")
    parser.add_argument("--chips", type=int, default=20)
    parser.add_argument("--rack-chips", type=int, default=5)
    parser.add_argument("--driver", default="qblox", choices=["qblox", "quantum-machines"])
    add_executor_flags(parser)
    flags = parser.parse_args()
    names = flags.only.split(",")
    if strange := set(names) - {"rack", "rb", *TABLES}:
        parser.error(f"unknown table {min(strange)}; choose from rack, rb, {', '.join(TABLES)}")
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    print("Each figure is the median over the chips, and in brackets the largest.")
    with executor_for(flags) as executor:
        for name in names:
            if name == "rack":
                rack_table(seeds[: flags.rack_chips], flags.driver)
            elif name == "rb":
                rb_table(executor, seeds)
            else:
                accuracy_table(executor, seeds, TABLES[name])


if __name__ == "__main__":
    main()
