"""The population of 1, with its error, from what a protocol read. It is for the figures alone.

Fits use the mean IQ signal, which stays right when the classifier has gone stale.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.device.gates import Gates
from tuneloop.protocols.parts.platform_values import record_path
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep

_SLACK = 0.3
"""As a share of the distance between the states: how far data may lie from where they were."""


class Populations:
    """Works out each scan's populations as its data arrives, and finds them again in the sweep."""

    def __init__(self, gates: Gates) -> None:
        self._gates = gates
        self._by_reading: dict[complex, tuple[float, float]] = {}

    def note(self, scan: Scan, readings: NDArray[Any]) -> None:
        """Take in the answer to a scan."""
        if readings.shape != scan.shape:
            return  # Single shots or traces, which are no populations.
        if not scan.iq:
            self._keep(readings, readings, _shot_noise(readings, scan.shots))
            return
        for position, name in enumerate(self._gates.target):
            channel = self._gates.calibration.qubits[name].acquisition
            reads = [any(on == channel for on, _ in sequence) for sequence in scan.sequences]
            if (own := readings[reads]).size and (states := self._states(position, own)):
                place = (own - states[0]) / (states[1] - states[0])
                # The amplifier's noise is the same in both quadratures, and only it is in this one.
                blur = _scatter(place.imag)
                self._keep(own, place.real, np.hypot(_shot_noise(place.real, scan.shots), blur))

    def added_to(self, sweep: Sweep) -> Sweep:
        """The sweep with its populations, if every row's reading came from a scan as it is."""
        if "probability" not in sweep and not ("i" in sweep and "q" in sweep):
            return sweep
        found = [self._by_reading.get(reading) for reading in sweep.readings.tolist()]
        if not found or None in found:
            return sweep
        population, error = np.array(found).T
        return sweep.with_columns(population=population, population_error=error)

    def _keep(self, readings: NDArray[Any], population: Array, error: Array) -> None:
        pairs = zip(population.ravel().tolist(), error.ravel().tolist(), strict=True)
        self._by_reading.update(zip(readings.ravel().tolist(), pairs, strict=True))

    def _states(self, position: int, readings: NDArray[Any]) -> tuple[complex, complex] | None:
        """The mean readings of 0 and 1, if the qubit has a classifier that suits the data."""
        calibration = self._gates.calibration
        config = f"configs.{calibration.qubits[self._gates.target[position]].acquisition}"
        threshold, angle = (calibration.get(f"{config}.{key}") for key in ("threshold", "iq_angle"))
        if threshold is None or angle is None or threshold == angle == 0:
            return None
        stored = [
            calibration.get(record_path(self._gates, f"readout.{state}_state", position))
            for state in ("ground", "excited")
        ]
        if all(
            isinstance(point, list) and len(point) == 2 and None not in point for point in stored
        ):
            ground, excited = (complex(*point) for point in stored)
            if ground != excited and _lies_between(readings, ground, excited):
                return ground, excited
        # The threshold lies midway between the states, and every protocol comes near one of them.
        turn = np.exp(1j * angle)
        turned = readings * turn
        reach = float(np.quantile(np.abs(turned.real - threshold), 0.98))
        middle = complex(threshold, turned.imag.mean())
        ground, excited = (middle - reach) / turn, (middle + reach) / turn
        return (ground, excited) if reach and _lies_between(readings, ground, excited) else None


def _lies_between(readings: NDArray[Any], ground: complex, excited: complex) -> bool:
    place = (readings - ground) / (excited - ground)
    slack = _SLACK + 2 * _scatter(place.imag)
    outside = (np.abs(place.real - 0.5) > 0.5 + slack) | (np.abs(place.imag) > slack)
    return bool(outside.mean() < 0.05)


def _scatter(values: Array) -> float:
    """The standard deviation of the noise, from the steps between neighbours."""
    steps = np.diff(values.ravel())
    return float(np.sqrt(np.mean(steps**2) / 2)) if steps.size else 0.0


def _shot_noise(population: Array, shots: int) -> Array:
    padded = (np.clip(population, 0, 1) * shots + 1) / (shots + 2)  # No 1 seen is not certainty.
    return np.asarray(np.sqrt(padded * (1 - padded) / shots), dtype=float)
