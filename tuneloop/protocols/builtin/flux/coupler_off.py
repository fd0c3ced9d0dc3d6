"""Bias a pair's coupler to where ZZ vanishes."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from tuneloop.analysis.curves.least_squares import Array, Fit
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.flux.zz import bracket_zero, fit_zz_zero, zz_by_bias
from tuneloop.device.calibration import Changes
from tuneloop.device.couplers import coupler_between
from tuneloop.device.gates import Gates
from tuneloop.errors import BadInput, NoEstimate, unknown
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.parts.flux_line import pulses_on
from tuneloop.protocols.parts.fringes import echo_with_neighbour, in_sense, measure_detuning
from tuneloop.protocols.protocol import Acquisition, Amplitude, Protocol, QubitSettings, Shots, Time
from tuneloop.protocols.scan import Scanning, offsets, over_channel
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.records.figures import Figure, Series
from tuneloop.units import Frequency, Number

_FINE_BIASES = 6
_DELAYS = 10


class CouplerOffSettings(QubitSettings):
    shots: Shots = 40
    """At each point."""
    coupler: str | int | None = None
    """By default the one that the pair's gate pulses."""
    centre: Number | None = None
    """The coupler's offset by default."""
    bias_span: Amplitude = 0.5
    """Of the first, coarse sweep."""
    biases: Annotated[int, Field(ge=7, le=201)] = 15
    """In that sweep."""
    max_delay: Time = 12_000
    """The echo's whole wait."""
    tolerance: Annotated[Frequency, Field(ge=0)] = 10e3
    """Less ZZ than this at the present offset is left as it is."""


def _flux_line(gates: Gates, settings: CouplerOffSettings) -> str:
    calibration = gates.calibration
    lines = {name: each.flux for name, each in calibration.couplers.items() if each.flux}
    if not lines:
        raise BadInput(
            "The platform has no coupler with a flux line. `zz` measures fixed couplings."
        )
    if settings.coupler is not None:
        if str(settings.coupler) not in lines:
            raise unknown("coupler", str(settings.coupler), lines)
        return lines[str(settings.coupler)]
    joining = coupler_between(calibration, gates.target)
    if joining is None or joining not in lines:
        raise BadInput(
            f"The gates of {','.join(gates.target)} do not say which coupler is theirs. "
            f"Set `coupler` to one of: {', '.join(lines)}."
        )
    return lines[joining]


def _zz_by_bias(sweep: Sweep) -> dict[float, Estimate]:
    return zz_by_bias(
        sweep["bias"], sweep["delay"], sweep["spectator"], sweep["axis"], sweep.signal
    )


def _already_off(sweep: Sweep, zz: dict[float, Estimate], tolerance: float) -> Fit | None:
    """The present offset as the answer, if it was measured and has too little ZZ to matter."""
    offset = sweep["offset"][0] if "offset" in sweep else None
    for bias, found in zz.items():
        if bias == offset and abs(found.value) + 2 * found.stderr < tolerance:
            return Fit({"bias": Estimate(bias, 0.0), "zz": found})
    return None


def acquire(gates: Gates, settings: CouplerOffSettings) -> Acquisition:
    line = _flux_line(gates, settings)
    offset = f"configs.{line}.offset"

    present = gates.calibration.get(offset)

    def echoes(biases: Array | None = None) -> Scanning[Sweep]:
        swept = [] if biases is None else over_channel("offset", line, biases)
        sweep = yield from echo_with_neighbour(
            gates, settings, longest=settings.max_delay, points=_DELAYS, biases=swept
        )
        resting = np.full(len(sweep["delay"]), present)
        return sweep.with_columns(offset=resting, bias=sweep["bias"] if swept else resting)

    sweep = yield from echoes()
    try:
        if _already_off(sweep, _zz_by_bias(sweep), settings.tolerance):
            return sweep
        centre = present if settings.centre is None else settings.centre
        coarse = yield from echoes(offsets(centre, settings.bias_span, settings.biases))
        sweep = Sweep.joined(sweep, coarse)
        zz = _zz_by_bias(sweep)
        low, high = bracket_zero(zz, present)
        fine = yield from echoes(offsets((low + high) / 2, 0.8 * (high - low), _FINE_BIASES))
        sweep = Sweep.joined(sweep, fine)
        there = {offset: fit(sweep, settings)["bias"].value}
        # The coupler pushes both qubits, so their drives have to move with it.
        for qubit in (0, 1):
            detuning = yield from measure_detuning(
                gates, iq=settings.iq, qubit=qubit, changes=there
            )
            ones = np.ones(len(sweep["bias"]))
            found = {
                f"detuning_{qubit}": detuning.frequency.value * ones,
                f"detuning_{qubit}_stderr": detuning.frequency.stderr * ones,
            }
            sweep = sweep.with_columns(**found)
            sweep = in_sense(sweep, detuning.sense) if qubit == 0 else sweep
    except NoEstimate:
        pass  # The fit or the proposal refuses these data, and the report then shows them.
    return sweep


def fit(sweep: Sweep, settings: CouplerOffSettings) -> Fit:
    zz = _zz_by_bias(sweep)
    if found := _already_off(sweep, zz, settings.tolerance):
        return found
    near = np.median(sweep["offset" if "offset" in sweep else "bias"])
    results = dict(fit_zz_zero(zz, float(near)).results)
    for name in ("detuning_0", "detuning_1"):
        if name in sweep:
            results[name] = Estimate(sweep[name][0], sweep[f"{name}_stderr"][0], "Hz")
    return Fit(results)


def figures(sweep: Sweep, found: Fit | None) -> Sequence[Figure]:
    try:
        zz = _zz_by_bias(sweep)
    except NoEstimate:
        zz = {}
    value, stderr = [each.value for each in zz.values()], [each.stderr for each in zz.values()]
    series = [Series(name="data", x=list(zz), y=value, stderr=stderr)]
    if found:
        series.append(Series(name="off", x=[found["bias"].value], y=[found["zz"].value]))
    return [
        Figure(title="ZZ against bias", x_label="Bias", y_label="ZZ", y_unit="Hz", series=series)
    ]


def propose(found: Fit, gates: Gates, settings: CouplerOffSettings) -> Changes:
    line, bias = _flux_line(gates, settings), found["bias"]
    present = gates.calibration.get(f"configs.{line}.offset")
    if not values.differs(bias, present):
        return {}
    if "detuning_1" not in found.results:
        raise NoEstimate("at that bias a qubit shows no fringes, so its drive cannot follow it")
    changes: dict[str, Any] = {f"configs.{line}.offset": bias.value}
    for qubit, name in enumerate(gates.target):
        frequency = values.config(gates, "drive", "frequency", qubit)
        if values.differs(detuning := found[f"detuning_{qubit}"], 0.0):
            alone = Gates(gates.calibration, (name,))
            changes |= values.new_drive_frequency(alone, frequency + detuning.value)
    # A gate's pulse still has to take the coupler to the same place.
    for path, samples in pulses_on(gates.calibration, line).items():
        if peak := samples[np.abs(samples).argmax()]:
            amplitude = gates.calibration.get(f"{path}.amplitude")
            changes[f"{path}.amplitude"] = amplitude * float(1 - (bias.value - present) / peak)
    return changes


coupler_off = Protocol(
    settings=CouplerOffSettings,
    axes={"offset": "V", "bias": "V", "spectator": "", "axis": "rad", "delay": "ns"},
    acquire=acquire,
    fit=fit,
    results=("bias", "zz", "detuning_0", "detuning_1"),
    figures=figures,
    propose=propose,
    qubits=(2,),
)
