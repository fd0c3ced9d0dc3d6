"""Measure how far one qubit's state shifts the frequency of another, by an echoed Ramsey."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.flux.zz import fit_zz
from tuneloop.device.gates import Gates
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import UNKNOWN_LIFETIME
from tuneloop.protocols.parts.fringes import echo_with_neighbour, in_sense, measure_detuning
from tuneloop.protocols.protocol import Acquisition, Protocol, QubitSettings, Shots, Time
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure


class ZzSettings(QubitSettings):
    shots: Shots = 100
    """At each point."""
    max_delay: Time | None = None
    """The whole wait. By default half of the echo time, or of the second qubit's T1."""
    points: Annotated[int, Field(ge=8, le=501)] = 16
    """Delays, which lie closer at the start."""


def acquire(gates: Gates, settings: ZzSettings) -> Acquisition:
    lifetimes = (values.recorded(gates, "t2_spin_echo"), values.recorded(gates, "t1", qubit=1))
    longest = settings.max_delay or min(time or UNKNOWN_LIFETIME for time in lifetimes) / 2
    detuning = yield from measure_detuning(gates, iq=settings.iq)
    sweep = yield from echo_with_neighbour(gates, settings, longest=longest, points=settings.points)
    return in_sense(sweep, detuning.sense)


def fit(sweep: Sweep, settings: ZzSettings) -> Fit:
    return fit_zz(sweep["delay"], sweep["spectator"], sweep["axis"], sweep.signal)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    """One figure for each state in which the second qubit starts."""
    drawn: list[Figure] = []
    for state in np.unique(sweep["spectator"]):

        def curve(delay: Array, axis: float, state: float = state) -> Array:
            assert found is not None and found.curve is not None
            return found.curve(delay, axis, state)

        names = {axis: f"about {math.degrees(axis):.0f}°" for axis in np.unique(sweep["axis"])}
        title = f"Echo, with the second qubit starting in {state:g}"
        draw = lines("delay", "ns", by="axis", names=names, title=title, only={"spectator": state})
        drawn += draw(sweep, found and dataclasses.replace(found, curve=curve))
    return drawn


zz = Protocol(
    settings=ZzSettings,
    axes={"spectator": "", "axis": "rad", "delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("zz",),
    figures=figures,
    qubits=(2,),
)
