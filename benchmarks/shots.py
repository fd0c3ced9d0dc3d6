"""True gate error against shots, for each way of tuning amplitude and DRAG on random chips.

python -m benchmarks.shots [--chips 20] [--only default,rerun] [--plot docs/images/shots.png]
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

import tuneloop
from benchmarks.chip_runs import (
    Outcome,
    add_executor_flags,
    excess_error,
    excess_error_at,
    executor_for,
    print_header,
    print_row,
    scratch_chip,
)
from benchmarks.survival_fit import survival_fit
from tuneloop.device.playback.cost import Cost


def default_study(chip: Path, seed: int, runs: int = 1) -> list[Outcome]:
    """What ends up in the platform, and the last run's whole cost."""
    for run in range(runs):
        result = tuneloop.optimize("drag", 0, platform=chip, seed=seed + run * 10**6)
    return [Outcome(excess_error(chip), result.cost)]


def sweeps(chip: Path, seed: int, passes: int) -> list[Outcome]:
    cost, outcomes = Cost(), []
    for number in range(passes):
        for protocol in ("drag", "flipping"):
            cost += tuneloop.run(protocol, 0, platform=chip, seed=seed + number * 10**6).cost
        outcomes.append(Outcome(excess_error(chip), cost))
    return outcomes


def search(
    chip: Path, seed: int, objective: str, options: dict, optimizer: str, trials: tuple[int, ...]
) -> list[Outcome]:
    """The optimizer's recommendation after each number of trials, taken on trust."""
    study = {"objective": objective, "options": options, "space": "drag", "optimizer": optimizer}
    study["verify"] = "benchmarks.shots:no_verification"
    result = tuneloop.optimize(study, 0, platform=chip, seed=seed, trials=trials[0], commit=False)
    outcomes = []
    for total in trials:
        if total != trials[0]:
            result = tuneloop.resume(result.run, trials=total)
        knobs = {name: knob.new for name, knob in result[0].knobs.items()}
        excess = excess_error_at(chip, **knobs) if knobs else excess_error(chip)
        outcomes.append(Outcome(excess, result.cost))
    return outcomes


def no_verification(trial):
    return 0.0, 0.0


@dataclass(frozen=True)
class Method:
    label: str
    tune: Callable[[Path, int], list[Outcome]]
    colour: str | None = None
    """Those without one stay out of the plot."""
    planted: dict = field(default_factory=dict)


def _searching(objective: str, optimizer: str, *trials: int, **options: int) -> Callable:
    return partial(search, objective=objective, options=options, optimizer=optimizer, trials=trials)


METHODS = {
    "default": Method("Default `drag` study, verified", default_study, "#d1342f"),
    "rerun": Method("The same, run again on the tuned qubit", partial(default_study, runs=2)),
    "bad-start": Method(
        "The same, from a bad start",
        default_study,
        planted={"amplitude_error": 0.1, "readout_error": 0.15, "t1": 10e3},
    ),
    "sweeps": Method("DRAG and flipping sweeps, one pass", partial(sweeps, passes=1)),
    "sweeps-twice": Method("DRAG and flipping sweeps", partial(sweeps, passes=2), "#8c6d31"),
    "survival-fit": Method("Fit of survival to all data", survival_fit, "#7f7f7f"),
    "surface": Method("`surface` on ORBIT", _searching("orbit", "surface", 7, 17, 32), "#e58606"),
    "cma-es": Method("CMA-ES on ORBIT", _searching("orbit", "cma-es", 9, 25, 57, 104), "#2171b5"),
    "tpe": Method("TPE on ORBIT", _searching("orbit", "tpe", 9, 29, 65, 138, shots=90), "#2a9d6f"),
    "nelder-mead": Method(
        "Nelder-Mead on RB", _searching("rb", "nelder-mead", 5, 15, 40, 100, shots=250), "#7b52ab"
    ),
}
SLOW = ("cma-es", "tpe", "nelder-mead")


def run_chip(name: str, seed: int) -> list[Outcome]:
    """The chip as it starts, and then after each of the method's stages."""
    method = METHODS[name]
    with scratch_chip(seed, **method.planted) as chip:
        return [Outcome(excess_error(chip), Cost()), *method.tune(chip, seed)]


def summary(label: str, chips: list[list[Outcome]]) -> list[str]:
    before, after = (np.array([chip[end].excess for chip in chips]) for end in (0, -1))

    def spent(what: str, scale: float = 1.0, digits: int = 0) -> str:
        amounts = [getattr(chip[-1].cost, what) * scale for chip in chips]
        return f"{np.median(amounts):,.{digits}f} ({max(amounts):,.{digits}f})"

    return [
        label,
        *(spent(what) for what in ("shots", "calls", "pulses")),
        spent("device_time", 1e-9, 1),
        *(f"{np.sum(after < within)} of {len(chips)}" for within in (0.05, 0.02)),
        str(np.sum(after > before)),
    ]


def draw(results: dict[str, list[list[Outcome]]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter

    figure = Figure(figsize=(8.6, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, chips in results.items():
        method = METHODS[name]
        if method.colour is None:
            continue
        shots = np.median([[stage.cost.shots for stage in chip[1:]] for chip in chips], axis=0)
        excess = 100 * np.array([[stage.excess for stage in chip[1:]] for chip in chips])
        low, middle, high = np.quantile(excess.clip(0.01), [0.25, 0.5, 0.75], axis=0)
        label, spread = method.label.replace("`", ""), [middle - low, high - middle]
        style = {"fmt": "*", "ms": 17, "zorder": 5} if name == "default" else {"fmt": "o-", "ms": 4}
        axes.errorbar(
            shots, middle, spread, color=method.colour, elinewidth=0.7, label=label, **style
        )
    axes.axhline(2, color="black", linewidth=0.8, linestyle=":")
    axes.annotate("within 2%", (0.995, 2.15), xycoords=("axes fraction", "data"), ha="right")
    axes.set(xscale="log", yscale="log", xlabel="Shots", ylabel="True gate error above the best")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    axes.set_title("Amplitude and DRAG on simulated qubits: median and quartiles")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(frameon=False, loc="outside right center", fontsize=9)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--chips", type=int, default=20)
    parser.add_argument("--slow-chips", type=int, help="fewer, for the three slowest baselines")
    parser.add_argument("--only", default=",".join(METHODS), help="of: %(default)s")
    parser.add_argument("--plot", type=Path, help="where to draw the PNG")
    add_executor_flags(parser)
    flags = parser.parse_args()
    names = flags.only.split(",")
    if strange := set(names) - set(METHODS):
        parser.error(f"unknown method {min(strange)}; choose from {', '.join(METHODS)}")
    seeds = range(flags.first_seed, flags.first_seed + flags.chips)
    print("Costs are the median over the chips, and in brackets the largest.")
    print_header(
        "Method", "Shots", "Calls", "Pulses", "Device time (s)", "Within 5%", "Within 2%", "Worse"
    )
    results = {}
    with executor_for(flags) as executor:
        for name in names:
            chosen = seeds[: flags.slow_chips] if name in SLOW else seeds
            results[name] = list(executor.map(partial(run_chip, name), chosen))
            print_row(summary(METHODS[name].label, results[name]))
    if flags.plot:
        draw(results, flags.plot)


if __name__ == "__main__":
    main()
