"""A baseline: fit survival = floor + A exp(-depth x quadratic) to single random sequences."""

from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.chip_runs import Outcome, excess_error_at
from tuneloop.device.gates import Gates
from tuneloop.device.platform_folder import open_device
from tuneloop.device.playback import batching
from tuneloop.device.playback.cost import Cost
from tuneloop.sequences import random_cliffords
from tuneloop.sequences.experiment import Experiment

PULSE = "native_gates.single_qubit.0.RX.0.1"
ROUNDS, CANDIDATES, SEQUENCES, SHOTS = 10, 20, 10, 5


def _rate(fit, points):
    """The decay per Clifford: a floor, and a bowl with widths and a tilt."""
    _, floor, amplitude, beta, first, second, tilt = fit
    x, y = points[:, 0] - amplitude, points[:, 1] - beta
    return np.exp(floor) + np.exp(first) * (x + tilt * y) ** 2 + np.exp(second) * y**2


def _misfit(fit, guess, points, depths, signals):
    errors = (fit[0] * np.exp(-depths * _rate(fit, points)) - signals) / 0.13
    return np.concatenate([errors, (fit - guess) / [0.2, 1.5, 1, 1, 1.5, 1.5, 0.3]])


def survival_fit(chip: Path, seed: int) -> list[Outcome]:
    """Each round samples the fitted peak's shoulders, and goes deeper as the error falls."""
    rng, device, costs = np.random.default_rng(seed), open_device(chip), []
    device.meter = lambda cost, _: costs.append(cost)
    device.reseed([seed])
    device.connect()
    start = device.calibration.get(f"{PULSE}.amplitude")

    def values(point):
        return float(start * (1 + 0.05 * point[0])), float(0.5 * point[1])

    def order(point, depth):
        paths = (f"{PULSE}.amplitude", f"{PULSE}.envelope.beta")
        changed = device.calibration.with_changes(dict(zip(paths, values(point), strict=True)))
        return Gates(changed, ("0",)), Experiment(random_cliffords(rng, depth, SEQUENCES), SHOTS)

    fit = guess = np.array([0.9, -7.5, 0.0, 0.0, -6.0, -6.0, 0.0])
    rows, outcomes, depth = [], [], 100
    for _ in range(ROUNDS):
        turns = rng.uniform(0, 2 * np.pi) + np.arange(CANDIDATES) * 2 * np.pi / CANDIDATES
        widths = np.sqrt(0.6 / depth / np.exp(fit[4:6])).clip(max=1.5)
        points = fit[2:4] + widths * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        points[::5] = fit[2:4]
        answers = batching.play_experiments(device, [order(point, depth) for point in points])
        for point, counts in zip(points, answers, strict=True):
            survival = (counts[::2, 0].sum() + counts[1::2, 1].sum()) / counts.sum()
            rows.append((*point, depth, 2 * survival - 1))
        data = np.array(rows)
        fit = least_squares(_misfit, fit, args=(guess, data[:, :2], data[:, 2], data[:, 3])).x
        depth = round(min(2 * depth, 0.6 / np.exp(fit[1]), 2000))
        outcomes.append(Outcome(excess_error_at(chip, *values(fit[2:4])), sum(costs, Cost())))
    device.close()
    return outcomes
