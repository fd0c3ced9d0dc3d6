"""Measure how often the resting qubit is excited, and its effective temperature."""

from typing import Literal

import numpy as np

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.qutrit import effective_temperature, fit_thermal_population
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.qutrit import play_in_turn, upper_pulse
from tuneloop.protocols.protocol import Acquisition, Protocol, QubitSettings, Shots
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep

# The small oscillation gets three quarters of the shots. 32 sequences fill one Qblox program.
_FLIPPED = (0, 0, 0, 1) * 4


class ThermalSettings(QubitSettings):
    shots: Shots = 1500
    """Of each of 32 sequences."""


def acquire(gates: Gates, settings: ThermalSettings) -> Acquisition:
    upper, sequences = upper_pulse(gates), []
    for flipped in _FLIPPED:
        for raised in (False, True):
            middle: Literal["1-2", "wait"] = "1-2" if raised else "wait"
            if flipped:
                sequences.append(play_in_turn(gates, upper, "0-1", middle, "0-1"))
            else:
                sequences.append(play_in_turn(gates, upper, middle, "0-1"))
    readings = yield Scan(sequences, [], settings.shots, settings.iq)
    frequency = values.config(gates, "drive", "frequency")
    return Sweep.on_grid(readings, frequency_01=[frequency], flipped=_FLIPPED, raised=[0, 1])


def fit(sweep: Sweep, settings: ThermalSettings) -> Fit:
    population = fit_thermal_population(sweep["flipped"], sweep["raised"], sweep.signal)
    results = {"thermal_population": population}
    # A population that may be zero gives no temperature, only a bound on it.
    if "frequency_01" in sweep and population.value > 0 and values.differs(population, 0.0):
        frequency = float(np.median(sweep["frequency_01"]))
        results["temperature"] = effective_temperature(population, frequency)
    return Fit(results)


def propose(found: Fit, gates: Gates, settings: ThermalSettings) -> Changes:
    if "temperature" not in found.results:
        return {}
    return {values.record_path(gates, "readout.effective_temperature"): found["temperature"].value}


thermal_population = Protocol(
    settings=ThermalSettings,
    axes={"frequency_01": "Hz", "flipped": "", "raised": ""},
    acquire=acquire,
    fit=fit,
    results=("thermal_population", "temperature"),
    figures=lines(
        "raised",
        by="flipped",
        names={0: "from rest", 1: "after a pi pulse"},
        title="Without and with the 1-2 pulse",
    ),
    propose=propose,
)
