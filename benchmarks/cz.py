"""Lab time and true error of the pair studies, on chips with the flaws of real ones.

python -m benchmarks.cz [--only rack,cz,cz-snz,iswap,chsh,mermin,several] [--chips 10]
"""

import argparse
import importlib.util
import json
import logging
import math
import shutil
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import tuneloop
from benchmarks.chip_runs import (
    add_executor_flags,
    executor_for,
    median_and_worst,
    print_header,
    print_row,
    scratch_folder,
)
from benchmarks.lab_time import whole_usage
from benchmarks.rack_tables import RACK_COLUMNS, load_for_qibocal, print_rack_row, summarize_usage
from tuneloop.twin import load_platform
from tuneloop.twin.builders.flawed import FAMILIES
from tuneloop.twin.builders.flawed_pairs import flawed_pairs
from tuneloop.twin.racks import install_rack, load_rack
from tuneloop.twin.racks.sequencer import FULL_SCALE
from tuneloop.twin.truth import pair_circuit_error


class Case(NamedTuple):
    """A study, and the chips that it is tried on."""

    study: str
    gate: str
    starts: tuple[str, ...]
    """Of `flawed_pairs`; or `no phases`, which is the best flux pulse with random virtual Zs."""
    lines: tuple[int, ...] = (2,)
    targets: tuple[tuple[int, ...], ...] = ((0, 1),)


CASES = {
    "cz": Case("cz", "cz", ("rough", "drift")),
    "cz-snz": Case("cz-snz", "cz-snz", ("rough",)),
    "iswap": Case("iswap", "iswap", ("rough",)),
    "chsh": Case("chsh", "cz", ("no phases",)),
    "mermin": Case("mermin", "cz", ("no phases",), lines=(3,), targets=((0, 1, 2),)),
    "several": Case("cz", "cz", ("rough",), lines=(2, 2), targets=((0, 1), (2, 3))),
}


def true_errors(chip: Path) -> np.ndarray:
    """Each pair's error per gate in random circuits."""
    platform = load_platform(chip)
    return np.array([pair_circuit_error(platform, pair) for pair in platform.pairs])


def forget_phases(chip: Path, seed: int) -> None:
    rng, stored = np.random.default_rng(seed), chip / "parameters.json"
    parameters = json.loads(stored.read_text())
    for natives in parameters["native_gates"]["two_qubit"].values():
        for _, element in natives["CZ"]:
            if element["kind"] == "virtualz":
                element["phase"] = rng.uniform(0, math.tau)
    stored.write_text(json.dumps(parameters))


# On the bare twin, priced as Qblox


class Tuned(NamedTuple):
    """How a study went on one chip."""

    excess: float
    """The worst pair's error, as a fraction above its best."""
    seconds: float
    is_worse: bool
    times_one_target: float
    """The lab time, over the mean of what each target takes alone on the same chip."""


def seconds_alone(case: Case, chip: Path, target: tuple[int, ...], seed: int) -> float:
    with scratch_folder() as scratch:
        copy = shutil.copytree(chip, scratch / "chip")
        return tuneloop.optimize(case.study, target, platform=copy, seed=seed).lab_time / 1e9


def tune(case: Case, family: str, seed: int) -> list[Tuned]:
    """One outcome for each start."""
    build = partial(flawed_pairs, seed=seed, gate=case.gate, family=family, lines=case.lines)
    outcomes = []
    with scratch_folder() as scratch:
        tuned = build(scratch / "tuned", start="tuned")
        best = true_errors(tuned)
        for start in case.starts:
            chip = tuned if start == "no phases" else build(scratch / start, start=start)
            if start == "no phases":
                forget_phases(chip, seed)
            before = true_errors(chip)
            compared = case.targets if len(case.targets) > 1 else ()
            alone = [seconds_alone(case, chip, target, seed) for target in compared]
            result = tuneloop.optimize(case.study, list(case.targets), platform=chip, seed=seed)
            after = true_errors(chip)
            excess, seconds = max(after / best) - 1, result.lab_time / 1e9
            ratio = seconds / np.mean(alone or seconds)
            outcomes.append(Tuned(excess, seconds, any(after > before), ratio))
            times = f"{seconds:.0f} s" + "".join(f", {each:.0f} s alone" for each in alone)
            print(f"{case.study}, {start}, {seed}: {excess:.1%}, {times}", file=sys.stderr)
    return outcomes


def accuracy_rows(executor: Executor, case: Case, family: str, seeds: range) -> None:
    by_start = np.array(list(executor.map(partial(tune, case, family), seeds))).transpose(1, 2, 0)
    for start, (excess, seconds, worse, ratios) in zip(case.starts, by_start, strict=True):
        within = [f"{np.sum(excess < share)} of {len(seeds)}" for share in (0.25, 0.15, 0.1, 0.05)]
        label = f"`{case.study}`, {start}" + ", two pairs" * (len(case.targets) > 1)
        cells = [median_and_worst(seconds), median_and_worst(100 * excess, 1)]
        if len(case.targets) > 1:
            cells[0] += f", or {median_and_worst(ratios, 2)} times one pair"
        print_row([label, *cells, *within, int(worse.sum())])


# On the Qblox rack, beside Qibocal


def our_cz(chip: Path, seed: int) -> Callable[[], None]:
    tuneloop.optimize("cz", (0, 1), platform=chip, seed=seed)
    return lambda: None


def qibocal(chip: Path, seed: int) -> Callable[[], None]:
    """Qibocal's own acquisition, fit and update. It returns what saves the result."""
    from qibocal import update
    from qibocal.protocols import PROTOCOLS

    rack = load_rack(chip, "qblox")
    platform = load_for_qibocal(rack, chip)
    (pair,) = platform.pairs
    amplitude = platform.natives.two_qubit[pair].CZ[0][1].amplitude
    # The driver cuts a sweep's step down to whole gain counts, which Qibocal's fit cannot know.
    step = (round(0.002 * amplitude * FULL_SCALE) + 1e-3) / FULL_SCALE
    chevron = {
        "amplitude_min": amplitude - 20 * step,
        "amplitude_max": amplitude + 19.5 * step,
        "amplitude_step": step,
        "duration_min": 8,
        "duration_max": 70,
        "duration_step": 2,
        "nshots": 200,
        # Nothing is parked here, and it would take the native's delays for parking pulses.
        "parking": False,
    }
    # It sweeps minus theta. The driver makes nearly a full turn of a falling step, and after five
    # of those its 32-bit register overflows. So theta falls, and the sweep rises.
    phases = {"theta_start": 0, "theta_end": -6.2, "theta_step": -0.2, "nshots": 1000}
    platform.connect()
    for name, settings in (("chevron", chevron), ("correct_virtual_z_phases", phases)):
        protocol = PROTOCOLS[name]
        parameters = protocol.parameters_type.load(settings | {"relaxation_time": 200_000})
        # Its phase sweep reads a register too early, which a strict rack refuses to play.
        with mock.patch.object(type(rack.instruments["qblox"]), "strict", False):
            data, _ = protocol.acquisition(parameters, platform=platform, targets=[pair])
        results, _ = protocol.fit(data)
        if name == "chevron":
            # Its own update looks the pair up with the lower qubit first.
            (key,) = results.duration
            update.CZ_duration(round(np.mean(results.duration[key])), platform, pair)
            update.CZ_amplitude(np.mean(results.amplitude[key]), platform, pair)
        else:
            protocol.update(results, platform, pair)
    platform.disconnect()
    return lambda: (chip / "parameters.json").write_text(platform.parameters.model_dump_json())


def on_rack(tool: Callable, family: str, seed: int) -> list[float]:
    logging.disable(logging.WARNING)
    with scratch_folder() as scratch:
        (best,) = true_errors(flawed_pairs(scratch / "tuned", seed, family=family, start="tuned"))
        chip = install_rack(flawed_pairs(scratch / "chip", seed, family=family))
        with whole_usage() as usage:
            save = tool(chip, seed)
        save()
        excess = true_errors(chip)[0] / best - 1
    return [*summarize_usage(usage), 100 * excess]


def rack_table(family: str, seeds: range) -> None:
    tools = {"`optimize cz`, verified": our_cz}
    if importlib.util.find_spec("qibocal"):
        importlib.import_module("qibocal.protocols")  # An import is no part of a job's time.
        tools["Qibocal: chevron and virtual Z, unverified"] = qibocal
    print_header("", *RACK_COLUMNS)
    for label, tool in tools.items():
        print_rack_row(label, [on_rack(tool, family, s) for s in seeds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default=",".join(["rack", *CASES]), help="of: %(default)s")
    parser.add_argument("--chips", type=int, default=10)
    parser.add_argument("--rack-chips", type=int, default=1)
    parser.add_argument("--family", default="good", choices=FAMILIES)
    add_executor_flags(parser)
    flags = parser.parse_args()
    names = flags.only.split(",")
    if strange := set(names) - {"rack", *CASES}:
        parser.error(f"unknown table {min(strange)}; choose from rack, {', '.join(CASES)}")
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    print("Each figure is the median over the chips, and in brackets the largest.")
    if "rack" in names:
        rack_table(flags.family, seeds[: flags.rack_chips])
    if cases := [CASES[name] for name in names if name != "rack"]:
        within = (f"Within {share}%" for share in (25, 15, 10, 5))
        print_header("", "Lab time (s)", "Above the best (%)", *within, "Made worse")
        with executor_for(flags) as executor:
            for case in cases:
                accuracy_rows(executor, case, flags.family, seeds)


if __name__ == "__main__":
    main()
