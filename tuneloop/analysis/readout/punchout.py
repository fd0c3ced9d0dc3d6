"""How a readout resonator leaves its dressed frequency as the probe gets stronger."""

from dataclasses import dataclass

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.curves.lines import SpectralLine
from tuneloop.analysis.curves.resonance import find_resonator, probe_frequency
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate

_HARMLESS_LINEWIDTHS = 1 / 6
_HARMLESS_SHARE_OF_SHIFT = 0.1
"""A dip is still dressed while it has moved by less than the larger of these two."""
_LEAST_DEPTH = 0.65
"""Of the depth at low power. A dip that splits or flattens has left, wherever its middle is."""
_PLAIN_TO_SEE = 20
"""In standard deviations. A dip that would be this clear is absent if it was not found."""


@dataclass(frozen=True, eq=False)
class _Dip:
    """The resonance at one amplitude."""

    amplitude: float
    line: SpectralLine

    @property
    def place(self) -> Estimate:
        return self.line.extreme

    @property
    def depth(self) -> float:
        """As a share of the power that is transmitted beside it."""
        at = np.array([self.place.value])
        return float(abs(self.line.feature(at)[0] / self.line.background(at)[0]))


def fit_punchout(amplitude: Array, frequency: Array, magnitude: Array) -> Fit:
    """The dressed `frequency`, the highest `amplitude` still dressed, and the `bare_frequency`.

    `amplitude` is left out if the resonance moves from the lowest power on, and `bare_frequency`
    if it has not come to rest at the highest.
    """
    amplitude, frequency, magnitude = check_columns(amplitude, frequency, magnitude, least=4)
    swept = np.unique(amplitude)
    rows = {
        level: (frequency[amplitude == level], magnitude[amplitude == level]) for level in swept
    }
    dips = _follow_dip(rows)
    dressed = _still_dressed(dips)
    if dressed[-1].amplitude == swept[-1]:
        raise Unresolved(
            "the resonance does not move with power; sweep to higher amplitudes",
            needs="higher",
            axis="amplitude",
        )
    notes = []
    lowest = _at_lowest_power(*dips[:2])
    if len(dressed) > 1 or lowest.stderr < _HARMLESS_LINEWIDTHS * dips[0].line.width.value:
        next_level = swept[swept > dressed[-1].amplitude][0]
        results = {
            "frequency": _plateau(dressed[: len(dressed) // 2 + 1]) if dressed[1:] else lowest,
            "amplitude": Estimate(dressed[-1].amplitude, (next_level - dressed[-1].amplitude) / 2),
        }
    else:
        results = {"frequency": lowest}
        notes.append(
            "The resonance moves even at the lowest power, so no amplitude is known to be "
            "dressed; start at lower amplitudes."
        )
    if bare := _at_rest(dips, dressed, highest=swept[-1]):
        results["bare_frequency"] = bare
    else:
        notes.append("The resonance has not come to rest at the highest power.")
    levels, places = [dip.amplitude for dip in dips], [dip.place.value for dip in dips]
    return Fit(
        results, lambda amplitude: np.asarray(np.interp(amplitude, levels, places)), tuple(notes)
    )


def _follow_dip(rows: dict[float, tuple[Array, Array]]) -> list[_Dip]:
    """The dip at each amplitude that shows one. The first is the dip at the lowest power."""
    dips: list[_Dip] = []
    for level, (frequency, magnitude) in rows.items():
        try:
            dips.append(_Dip(float(level), find_resonator(frequency, magnitude)))
        except Unresolved as refusal:
            if not dips and refusal.needs in ("lower", "higher") and _is_clear(magnitude):
                raise Unresolved(f"at low power {refusal}", needs=refusal.needs) from None
        except NoEstimate:
            continue  # The weakest probes drown in noise, and the transition has no clean line.
    if len(dips) < 2 or len(dips) < len(rows) / 6:
        raise Unresolved(f"a resonance shows at only {len(dips)} of {len(rows)} amplitudes")
    first = dips[0]
    for level, (frequency, magnitude) in rows.items():
        if level < first.amplitude:
            points = np.sum(np.abs(frequency - first.place.value) < first.line.width.value / 2)
            dip = first.depth / 2 * np.median(magnitude) * np.sqrt(points)
            if dip > _PLAIN_TO_SEE * _noise(magnitude):
                raise Unresolved(
                    "at the lowest power the resonance is not in the sweep; widen it", needs="wider"
                )
    return dips


def _noise(magnitude: Array) -> float:
    return float(1.05 * np.median(np.abs(np.diff(magnitude))))


def _is_clear(magnitude: Array) -> bool:
    """Whether a row is clean enough to say that its dip lies at an end."""
    return bool(np.ptp(magnitude) > 8 * _noise(magnitude))


def _still_dressed(dips: list[_Dip]) -> list[_Dip]:
    """The dips from the lowest power up, until two in a row have moved or lost their depth."""
    width = float(np.median([dip.line.width.value for dip in dips[:3]]))
    # The weakest probes are noisy, so the first dip that is well located stands for them.
    precise = (dip for dip in dips if dip.place.stderr < width / 10)
    reference = next(precise, dips[0])
    shift = abs(dips[-1].place.value - reference.place.value)
    harmless = max(_HARMLESS_LINEWIDTHS * width, _HARMLESS_SHARE_OF_SHIFT * shift)

    def is_dressed(dip: _Dip) -> bool:
        blur = np.hypot(dip.place.stderr, reference.place.stderr)
        moved = abs(dip.place.value - reference.place.value) > harmless + min(blur, harmless)
        return not moved and dip.depth > _LEAST_DEPTH * min(reference.depth, dips[0].depth)

    for weaker in dips[: dips.index(reference)]:
        if abs(weaker.place.value - reference.place.value) > harmless + 4 * weaker.place.stderr:
            return dips[:1]
    dressed, misses = [reference], 0
    for dip in dips[dips.index(reference) + 1 :]:
        misses = 0 if is_dressed(dip) else misses + 1
        if misses == 2:
            break
        if not misses:
            dressed.append(dip)
    return (
        dressed if len(dressed) > 1 or reference is dips[0] else dips[: dips.index(reference) + 1]
    )


def _plateau(dips: list[_Dip]) -> Estimate:
    found = [probe_frequency(dip.line) for dip in dips]
    values = np.array([each.value for each in found])
    weights = np.array([each.stderr for each in found]) ** -2
    mean = float(np.average(values, weights=weights))
    scatter = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    return Estimate(mean, float(np.hypot(weights.sum() ** -0.5, scatter)), "Hz")


def _at_lowest_power(first: _Dip, second: _Dip) -> Estimate:
    """The first dip, with an error that reaches to no power. The shift grows with the power."""
    step = abs(second.place.value - first.place.value)
    further = step * first.amplitude**2 / abs(second.amplitude**2 - first.amplitude**2)
    return Estimate(first.place.value, float(np.hypot(first.place.stderr, further)), "Hz")


def _at_rest(dips: list[_Dip], dressed: list[_Dip], highest: float) -> Estimate | None:
    """The bare frequency, if the dip stands still between the two highest powers."""
    before, last = dips[-2:]
    if last.amplitude < highest or before.amplitude <= dressed[-1].amplitude:
        return None
    step = abs(last.place.value - before.place.value)
    blur = np.hypot(last.place.stderr, before.place.stderr)
    if step > abs(last.place.value - dressed[0].place.value) / 20 + 2 * blur:
        return None
    found = probe_frequency(last.line)
    return Estimate(found.value, float(np.hypot(found.stderr, step)), "Hz")
