"""Measure how fast random Cliffords fill level 2."""

from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.analysis.readout.qutrit import fit_leakage_rate, fit_leaked_population
from tuneloop.device.gates import Gates, idle
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.qutrit import play_in_turn, upper_pulse
from tuneloop.protocols.protocol import Acquisition, Protocol, QubitSettings, Shots
from tuneloop.protocols.scan import Scan
from tuneloop.protocols.sweep import Sweep
from tuneloop.sequences import random_cliffords

_IN_LEVEL_2 = 4
"""Sequences that prepare level 2, to show what full leakage looks like."""


class LeakageSettings(QubitSettings):
    shots: Shots = 300
    """Of each sequence."""
    depth: Annotated[int, Field(ge=1, le=4000)] = 200
    """Cliffords in each sequence."""
    sequences: Annotated[int, Field(ge=6, le=1000, multiple_of=2)] = 12
    """At that depth, and as many without random gates."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Of the random sequences; the run's by default."""


def acquire(gates: Gates, settings: LeakageSettings) -> Acquisition:
    upper, rng = upper_pulse(gates), np.random.default_rng(settings.seed)
    sequences, rows, lengths = [], [], []
    # The last two pulses take level 2 to 0, and the others away from it. Any readout sees that.
    for depth in (0, settings.depth):
        for number, program in enumerate(random_cliffords(rng, depth, settings.sequences)):
            played = gates.schedule(program)
            before = [*played.elements, idle(upper.channel, played.duration)]
            sequences.append(
                play_in_turn(gates, upper, "1-2", "0-1", after=before if played.duration else [])
            )
            rows.append((depth, number % 2))
            lengths.append(played.duration / (depth + 1))
    for _ in range(_IN_LEVEL_2):
        sequences.append(play_in_turn(gates, upper, "0-1", "1-2", "1-2", "0-1"))
        rows.append((0, 2))
    readings = yield Scan(sequences, [], settings.shots, settings.iq)
    # Level 2 decays twice as fast as level 1.
    decay = 2 * np.mean(lengths[settings.sequences :]) / (values.recorded(gates, "t1") or np.inf)
    depths, states = np.array(rows, dtype=float).T
    return Sweep.on_grid(readings, decay=[decay], depth=depths).with_columns(state=states)


def fit(sweep: Sweep, settings: LeakageSettings) -> Fit:
    leaked = fit_leaked_population(sweep["depth"], sweep["state"], sweep.readings)
    decay = float(sweep["decay"][0]) if "decay" in sweep else 0.0
    return fit_leakage_rate(leaked, depth=float(sweep["depth"].max()), decay=decay)


leakage_rb = Protocol(
    settings=LeakageSettings,
    axes={"decay": "", "depth": "", "state": ""},
    acquire=acquire,
    fit=fit,
    results=("leakage_per_clifford", "leaked_population"),
    figures=lines(
        "depth",
        by="state",
        names={0: "ending in 0", 1: "ending in 1", 2: "prepared in 2"},
        title="After the pulses that take level 2 to 0",
    ),
)
