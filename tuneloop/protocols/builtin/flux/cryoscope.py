"""Measure a flux line's step response, and set the predistortion filters that flatten it."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from qibolab import Custom, Pulse, Rectangular

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.flux.step_response import (
    MOST_TAILS,
    StepResponse,
    fit_step_response,
    unwrap_phases,
)
from tuneloop.device.calibration import Changes
from tuneloop.device.gates import Element, Gates, idle, round_delay
from tuneloop.device.targets import pairs
from tuneloop.errors import BadInput, NoEstimate
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.flux_line import apply_filters, exponential_filter, pulses_on
from tuneloop.protocols.protocol import Acquisition, Protocol, QubitSettings, Shots, Time
from tuneloop.protocols.scan import Scan, Scanning, then_measure
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.units import Number

_PRESENT, _BARE, _CORRECTED = range(3)
"""The values of the column `stage`."""
_STAGE_NAMES = ("with the present filters", "without exponential filters", "with the new filters")
_DETUNING = 250e6
"""In Hz. The phase turns by a quarter per ns, so that the shortest pulses count its turns."""
_UNKNOWN_CURVATURE = 7e9
"""In Hz per amplitude squared. It only places the pulse, until qubit-flux has measured it."""
_MARGIN = 20.0
"""In ns, between the flux pulse and the drive pulses, since the two lines differ in length."""
_SHORTEST_PULSE = 6.0
"""In ns."""
_WEAKER, _WEAKER_PULSES = 0.8, (0, 1, 3, 6, 10)
"""A few pulses are repeated at a lower amplitude, to see how the detuning grows with it."""
_AXES = (0.0, math.pi / 2)
_UNRESOLVED = (
    "A tail is too slow or too faint for this sweep, so no filter is made from it. "
    "Raise max_duration, or the shots."
)


class CryoscopeSettings(QubitSettings):
    shots: Shots = 400
    """Of each of 64 sequences, in each of up to three rounds."""
    amplitude: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """Of the flux pulse. By default it lowers the qubit by about 250 MHz."""
    max_duration: Annotated[Time, Field(ge=60, le=20_000)] = 1000
    """The longest pulse: two or more times the slowest tail."""
    points: Annotated[int, Field(ge=20, le=201)] = 26
    """Pulse lengths, in equal ratios."""
    pulsed_only: bool = False
    """Refuse a line that no two-qubit gate pulses, so that an optional step leaves it out."""


def _amplitude(gates: Gates) -> float:
    calibration, (qubit,) = gates.calibration, gates.target
    frequency, detuning = values.config(gates, "drive", "frequency"), _DETUNING
    for pair in (pair for pair in pairs(calibration) if qubit in pair):
        for position in (0, 1):
            below = frequency - values.config(
                Gates(calibration, pair), "drive", "frequency", position
            )
            detuning = min(detuning, below / 2) if below > 0 else detuning
    recorded = calibration.get(values.record_path(gates, "qubit.flux_coefficients")) or [0]
    return math.sqrt(detuning / (abs(recorded[0]) * 1e9 or _UNKNOWN_CURVATURE))


def _sequence(gates: Gates, amplitude: float, duration: float, axis: float) -> list[Element]:
    """A flux pulse between two pi/2 pulses. Zeros fill it up to the platform's grid."""
    calibration = gates.calibration
    drive, flux = values.channel(gates, "drive"), values.channel(gates, "flux")
    first, second = gates.rotation(math.pi / 2), gates.rotation(math.pi / 2, axis)
    start, padded = (round_delay(calibration, t) for t in (first.duration + _MARGIN, duration))
    elements = [*first.elements, idle(drive, start - first.duration + padded + _MARGIN)]
    if duration:
        on = np.arange(round(padded * calibration.sampling_rate)) < round(
            duration * calibration.sampling_rate
        )
        envelope = Rectangular() if on.all() else Custom(i_=on * 1.0, q_=on * 0.0)
        pulse = Pulse(duration=padded, amplitude=amplitude, envelope=envelope)
        elements += [idle(flux, start), (flux, pulse)]
    return then_measure(gates, [*elements, *second.elements])


def _measure(
    gates: Gates, settings: CryoscopeSettings, stage: int, filters: list[Any]
) -> Scanning[Sweep]:
    amplitude, rate = settings.amplitude or _amplitude(gates), gates.calibration.sampling_rate
    samples = np.rint(rate * np.geomspace(_SHORTEST_PULSE, settings.max_duration, settings.points))
    lengths = np.unique([samples[0] + 1, *samples[:1], *samples[2:]]) / rate
    # Without a flux pulse, these two end in 1 and in 0, which marks the middle of the fringes.
    rows = [(0.0, 0.0, 0.0), (0.0, 0.0, math.pi)]
    rows += [(amplitude, length, axis) for length in lengths for axis in _AXES]
    rows += [(_WEAKER * amplitude, lengths[n], axis) for n in _WEAKER_PULSES for axis in _AXES]
    sequences = [_sequence(gates, *row) for row in rows]
    changes = {values.config_path(gates, "flux", "filters"): filters}
    # A neighbour in a superposition would blur the phase through ZZ, which the pulse enlarges.
    readings = yield Scan(sequences, [], settings.shots, settings.iq, changes=changes, alone=True)
    columns = dict(zip(("amplitude", "duration", "axis"), np.array(rows).T, strict=True))
    return Sweep.on_grid(readings, stage=[stage] * len(rows)).with_columns(**columns)


def _present_filters(gates: Gates) -> list[Any]:
    path = values.config_path(gates, "flux", "filters")
    if (filters := gates.calibration.get(path)) is None:
        raise BadInput(f"The platform has no {path}. Give the flux channel a config that has them.")
    return list(filters)


def _new_filters(gates: Gates, tails: Sequence[tuple[float, float]]) -> list[Any]:
    """The platform's other filters, and an exponential one for each (amplitude, time in ns)."""
    kept = [each for each in _present_filters(gates) if each["kind"] != "exp"]
    rate = gates.calibration.sampling_rate
    return kept + [exponential_filter(amplitude, time, rate) for amplitude, time in tails]


def acquire(gates: Gates, settings: CryoscopeSettings) -> Acquisition:
    if settings.pulsed_only and not pulses_on(gates.calibration, values.channel(gates, "flux")):
        raise BadInput(f"No two-qubit gate pulses the flux line of qubit {gates.target[0]}.")
    present, bare = _present_filters(gates), _new_filters(gates, [])
    parts = [(yield from _measure(gates, settings, _PRESENT, present))]
    try:
        if _response(parts[0]).tails:
            if bare != present:
                parts.append((yield from _measure(gates, settings, _BARE, bare)))
            if (line := _response(parts[-1])).resolved:
                corrected = _new_filters(gates, [(a.value, time.value) for a, time in line.tails])
                parts.append((yield from _measure(gates, settings, _CORRECTED, corrected)))
    except NoEstimate:
        pass  # The fit refuses these data in its turn, and the report then shows them.
    return Sweep.joined(*parts)


def _phases(sweep: Sweep) -> dict[float, tuple[Array, Array]]:
    """For each amplitude, the strongest first: the pulse lengths, and the phase after each."""
    check_columns(sweep["duration"], sweep.signal, least=12)
    signal, unpulsed = sweep.signal, sweep["duration"] == 0
    if unpulsed.sum() != 2:
        raise NoEstimate("the data needs two rows of duration 0, about the axes 0 and pi")
    phasors = (signal - signal[unpulsed].mean()) * np.exp(1j * sweep["axis"])
    found = {}
    for amplitude in sorted(set(sweep["amplitude"][~unpulsed]), key=abs, reverse=True):
        rows = (sweep["amplitude"] == amplitude) & ~unpulsed
        lengths, place = np.unique(sweep["duration"][rows], return_inverse=True)
        summed = np.zeros(len(lengths), complex)
        np.add.at(summed, place, phasors[rows])
        found[amplitude] = lengths, unwrap_phases(lengths, np.angle(summed))
    return found


def _exponent(phases: dict[float, tuple[Array, Array]]) -> float:
    """The power of the amplitude with which the detuning grows."""
    (strong, (lengths, phase)), *others = phases.items()
    if not others or len(others[0][1][0]) < 3:
        return 2.0
    weak, (few, weak_phase) = others[0]
    paces = np.polyfit(few, np.column_stack([np.interp(few, lengths, phase), weak_phase]), 1)[0]
    with np.errstate(all="ignore"):
        exponent = float(np.log(paces[0] / paces[1]) / np.log(strong / weak))
    if not 0.7 < exponent < 4:
        raise NoEstimate(
            "the phase does not follow the flux pulse's amplitude as a transmon's would; "
            "set an amplitude that moves the qubit by 50 to 400 MHz"
        )
    return exponent


def _response(sweep: Sweep) -> StepResponse:
    phases = _phases(sweep)
    return fit_step_response(*next(iter(phases.values())), _exponent(phases))


def _stages(sweep: Sweep) -> dict[int, Sweep]:
    if "stage" not in sweep:
        return {_PRESENT: sweep}
    return {int(stage): sweep.where(stage=stage) for stage in np.unique(sweep["stage"])}


def fit(sweep: Sweep, settings: CryoscopeSettings) -> Fit:
    responses = {stage: _response(part) for stage, part in _stages(sweep).items()}
    if _PRESENT not in responses:
        raise NoEstimate(f"the data has no row with stage {_PRESENT}")
    present = responses[_PRESENT]
    results = {"distortion": present.distortion, "detuning": present.detuning}
    line = responses.get(_BARE, present)
    for number, (amplitude, time) in enumerate(line.tails, start=1):
        results |= {f"tail_{number}_amplitude": amplitude, f"tail_{number}_time": time}
    if _CORRECTED in responses:
        results["residual"] = responses[_CORRECTED].distortion
    return Fit(results, notes=() if line.resolved else (_UNRESOLVED,))


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    steps = []
    for stage, part in _stages(sweep).items() if found else ():
        phases, response = _phases(part), _response(part)
        lengths, phase = next(iter(phases.values()))
        # Over two steps, since the phase's noise swamps a single short one.
        pace = np.abs(phase[2:] - phase[:-2]) / (lengths[2:] - lengths[:-2]) * 1e9 / math.tau
        level = (pace / response.detuning.value) ** (1 / _exponent(phases))
        middles, name = (lengths[2:] + lengths[:-2]) / 2, _STAGE_NAMES[stage]
        fitted = response.at(middles).tolist()
        steps.append(Series(name=name, x=middles.tolist(), y=level.tolist()))
        steps.append(Series(name=f"{name}, fit", x=middles.tolist(), y=fitted, style="line"))
    raw = Series(name="data", x=sweep["duration"].tolist(), y=sweep.signal.tolist())
    time: dict[str, Any] = {"x_label": "Time", "x_unit": "ns"}
    step = Figure(title="Step response", y_label="Flux", series=steps, log_x=True, **time)
    fringes = Figure(title="Fringes", y_label="Signal", series=[raw], **time)
    return [step, fringes] if steps else [fringes]


def propose(found: Fit, gates: Gates, settings: CryoscopeSettings) -> Changes | None:
    if "residual" not in found.results:
        return None if "tail_1_time" in found.results else {}
    before, after = found["distortion"], found["residual"]
    if abs(after.value) > abs(before.value) - 2 * math.hypot(before.stderr, after.stderr):
        return {}
    tails = [
        (found[f"tail_{number}_amplitude"].value, found[f"tail_{number}_time"].value)
        for number in range(1, MOST_TAILS + 1)
        if f"tail_{number}_time" in found.results
    ]
    old, new = _present_filters(gates), _new_filters(gates, tails)
    changes: dict[str, Any] = {values.config_path(gates, "flux", "filters"): new}
    # A gate was tuned on the distorted line. Its pulse keeps the height that it had there.
    for path, samples in pulses_on(gates.calibration, values.channel(gates, "flux")).items():
        if samples.any():
            scale = float(
                samples @ apply_filters(old, samples) / (samples @ apply_filters(new, samples))
            )
            changes[f"{path}.amplitude"] = gates.calibration.get(f"{path}.amplitude") * scale
    return changes


cryoscope = Protocol(
    settings=CryoscopeSettings,
    axes={"stage": "", "amplitude": "", "duration": "ns", "axis": "rad"},
    acquire=acquire,
    fit=fit,
    results=(
        "distortion",
        "residual",
        "detuning",
        *(f"tail_{n + 1}_{part}" for n in range(MOST_TAILS) for part in ("amplitude", "time")),
    ),
    figures=figures,
    propose=propose,
)
