"""Set the drive frequency and measure T2*, from fringes on both sides of the present frequency."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.curves.oscillation import fit_oscillation
from tuneloop.analysis.drive.ramsey import fit_beating_fringe, fit_ramsey
from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Gates
from tuneloop.errors import NoEstimate
from tuneloop.protocols.figures import lines
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.coherence import SHORTEST_DELAY, delay_window
from tuneloop.protocols.protocol import (
    Acquisition,
    Points,
    Protocol,
    QubitSettings,
    Shots,
    Span,
    Time,
)
from tuneloop.protocols.ranges import (
    Outcome,
    Plan,
    RangeSettings,
    find_range,
)
from tuneloop.protocols.readers.calibration_points import fit_before_calibration_points
from tuneloop.protocols.scan import Scan, Stretch, durations, over_channel, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure
from tuneloop.units import format_quantity

_UNKNOWN_T2_STAR = 8_000.0
"""In ns. It only places the first sweep."""
_LONGEST_GUESS = 60_000.0
"""In ns. Qblox steps through delays up to 65 us by itself."""
_PERIODS = 4.3
"""Of the fringe, within the longest delay."""
_SHORTEST_SWEEP = 100.0
"""In ns. Four periods in less would set the drive too far from the qubit."""
_MOST_STEP_RATIO = 16
"""Between two runs. The finer one then lasts two steps of the coarser, which tells its aliases."""


class RamseySettings(QubitSettings, RangeSettings):
    shots: Shots = 80
    """At each delay and drive frequency."""
    max_delay: Time | None = None
    """Of the first sweep; by default twice the last T2*, or else T1."""
    points: Points = 32
    """The number of delays in each run."""
    offset: Span | None = None
    """How far the drive is set to either side; by default enough for about four periods."""
    max_detuning: Span = 10e6
    """A larger error is refused."""


def _runs_of_delays(gates: Gates, settings: RamseySettings, longest: float) -> list[Array]:
    """The long run, and the shorter ones that rule out its aliases."""
    calibration, points = gates.calibration, settings.points
    runs = [durations(calibration, SHORTEST_DELAY, longest, points)]
    coarse, period = runs[0][1] - runs[0][0], 1e9 / settings.max_detuning
    steps: list[float] = []
    if coarse > (following := 0.36 * period):
        # Down to a step that follows any detuning which could be accepted.
        ratio = min(_MOST_STEP_RATIO, points / 2)
        count = math.ceil(math.log(coarse / following) / math.log(ratio))
        steps += np.geomspace(coarse, following, count + 1)[1:].tolist()
    if coarse > 0.12 * period:
        # The aliases of this one lie where the pulses no longer reach the qubit.
        steps.append(0.08 * period)
    ends = (SHORTEST_DELAY + step * (points - 1) for step in steps)
    return runs + [durations(calibration, SHORTEST_DELAY, end, points) for end in ends]


def acquire(gates: Gates, settings: RamseySettings) -> Acquisition:
    drive, present = values.channel(gates, "drive"), values.config(gates, "drive", "frequency")

    def sweep_once(plan: Plan) -> Acquisition:
        longest = plan["delay"].high
        offset = settings.offset or _PERIODS * 1e9 / max(longest, _SHORTEST_SWEEP)
        offsets = round(offset) * np.array([-1.0, 1.0])
        half = gates.rotation(math.pi / 2).elements
        # The runs have as many delays each, so one call steps through them side by side.
        runs = [Stretch(delays) for delays in _runs_of_delays(gates, settings, longest)]
        sequences = [then_measure(gates, [*half, run.delay(drive), *half], run) for run in runs]
        sweepers = [
            over_channel("frequency", drive, present + offsets),
            [sweeper for run in runs for sweeper in run.sweepers()],
        ]
        readings = yield Scan(sequences, sweepers, plan.shots, settings.iq, neighbours_rest=True)
        parts = (
            Sweep.on_grid(own, drive=[present], run=[number], offset=offsets, delay=run.durations)
            for number, (run, own) in enumerate(zip(runs, readings, strict=True))
        )
        return Sweep.joined(*parts)

    def revise(plan: Plan, outcome: Outcome, sweep: Sweep) -> Plan:
        window = plan["delay"]
        if not isinstance(outcome, Fit):
            if outcome.needs == "shots":  # Other delays have other aliases.
                return plan.with_windows(delay=window.scaled(0.83)).with_more_shots()
            return plan.with_windows(delay=window.scaled(1 / 5)) if window.high > 2000 else plan
        if settings.max_delay or abs(outcome["detuning"].value) > settings.max_detuning:
            return plan
        if (time := outcome.results.get("t2_star")) is None:
            return plan.with_windows(delay=window.scaled(5)) if window.high >= first.high else plan
        if time.stderr > 0.15 * time.value and not 1 < window.high / time.value < 5:
            return plan.with_windows(delay=window.scaled(2 * time.value / window.span))
        return plan

    # T2* is seldom above half of T1, and a sweep that is too long is soon shortened.
    by_t1 = min(values.recorded(gates, "t1") or 2 * _UNKNOWN_T2_STAR, _LONGEST_GUESS)
    longest = settings.max_delay or 2 * (values.recorded(gates, "t2") or 0) or by_t1
    first = delay_window(longest, settings.points)
    return find_range(
        gates,
        Plan({"delay": first}, settings.shots),
        sweep_once=sweep_once,
        fit=lambda sweep: fit(sweep, settings),
        attempts=settings.attempts,
        revise=revise,
    )


def fit(sweep: Sweep, settings: RamseySettings) -> Fit:
    if "offset" not in sweep or not np.ptp(sweep["offset"]):
        return fit_before_calibration_points(sweep, "delay", _fit_one_fringe)
    found = fit_ramsey(sweep["delay"], sweep["offset"], sweep.signal)
    results = {"detuning": found["detuning"]}
    if "drive" in sweep:
        qubit = float(sweep["drive"][0]) + found["detuning"].value
        results["qubit_frequency"] = replace(found["detuning"], value=qubit)
    return Fit(results | _t2_star(found), found.curve)


def _fit_one_fringe(sweep: Sweep) -> Fit:
    """One fringe, as other programs record it, says nothing about the sign."""
    delay, signal, notes = sweep["delay"], sweep.signal, []
    if found := fit_beating_fringe(delay, signal):
        apart = format_quantity(float(f"{found['splitting'].value:.2g}"), "Hz")
        notes.append(f"Two frequencies beat, {apart} apart. This is their mean.")
    else:
        found = fit_oscillation(delay, signal)
    frequency = 1e9 / found["period"].value
    stderr = frequency * found["period"].stderr / found["period"].value
    results = {"fringe_frequency": Estimate(frequency, stderr, "Hz")} | _t2_star(found)
    return Fit(results, found.curve, tuple(notes))


def _t2_star(found: Fit) -> dict[str, Estimate]:
    return {"t2_star": found["decay_time"]} if "decay_time" in found.results else {}


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    """The long run and the short ones apart, since their delays differ so much."""
    if "run" not in sweep and "offset" in sweep:
        # A sweep without the column has an offset of its own for each run, the smallest first.
        sweep = sweep.with_columns(run=np.abs(sweep["offset"]))
    runs = sweep["run"] if "run" in sweep else np.zeros(len(sweep["delay"]))
    drawn: list[Figure] = []
    for run in np.unique(runs):
        reach = format_quantity(float(f"{sweep['delay'][runs == run].max():.2g}"), "ns")
        title = f"First {reach}, to rule out aliases" if drawn else "Ramsey fringes"
        only = {"run": run} if "run" in sweep else {}
        drawn += lines("delay", "ns", by="offset", by_unit="Hz", title=title, only=only)(
            sweep, found
        )
    return drawn


def propose(found: Fit, gates: Gates, settings: RamseySettings) -> Changes:
    detuning = found["detuning"]
    if abs(detuning.value) > settings.max_detuning:
        raise NoEstimate(
            f"a jump of {format_quantity(detuning.value, 'Hz')} is past max_detuning; "
            "run qubit-spectroscopy"
        )
    changes = (
        values.record_estimate(gates, "t2", found["t2_star"]) if "t2_star" in found.results else {}
    )
    if values.differs(detuning, 0.0):
        frequency = values.config(gates, "drive", "frequency") + detuning.value
        changes |= values.new_drive_frequency(gates, frequency)
    return changes


ramsey = Protocol(
    settings=RamseySettings,
    axes={"offset": "Hz", "delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("detuning", "qubit_frequency", "t2_star", "fringe_frequency"),
    figures=figures,
    propose=propose,
)
