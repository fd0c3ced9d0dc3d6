"""The frequency and the width of a qubit's line or of a resonator, from a real signal."""

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.least_squares import Array, Fit, checked
from tuneloop.analysis.lines import Line, find_line
from tuneloop.analysis.refusals import Unresolved

_SLIGHT_LEAN = 1 / 15
"""In linewidths from the resonance to the deepest place. A probe cannot tell the two apart."""
_DEEPEST_RIPPLE = 0.5
"""From peak to peak, as a share of the power: about 2 dB."""
_LEAST_NOISE = 0.4
"""Of that beside the dip. A real resonator jitters, which adds noise inside it."""


def fit_lorentzian(
    frequency: ArrayLike, signal: ArrayLike, *, power: bool = False, lopsided: bool = False
) -> Fit:
    """Fit one peak or dip, on a background that may slope, curve or ripple.

    Args:
        frequency: In Hz, in any order.
        signal: One real number for each frequency.
        power: The signal is a magnitude, and its square is fitted: a resonator's is Lorentzian.
        lopsided: The line may lean to one side, as it does beside a mismatched feedline.

    Returns:
        `frequency` and `linewidth` (full, at half height), in Hz.

    Raises:
        NoEstimate: No single line stands out, or it lies at an end of the sweep.

    Example:
        >>> x = np.linspace(4.9e9, 5.1e9, 101)
        >>> round(fit_lorentzian(x, 1 / (1 + ((x - 5.02e9) / 5e6) ** 2))["frequency"].value / 1e6)
        5020
    """
    x, y = checked(frequency, signal, least=12)
    line = find_line(x, y**2 if power else y, lopsided=lopsided, sharpest=power)
    line.require_resolved()
    results = {"frequency": line.centre, "linewidth": line.width}
    notes: tuple[str, ...] = ()
    if line.falls_between_steps:
        # The formal errors of so narrow a line mean little, but it lies within half a step.
        half_step = line.step / 2
        results = {
            "frequency": Estimate(line.centre.value, half_step, "Hz"),
            "linewidth": Estimate(max(line.width.value, half_step), line.step, "Hz"),
        }
        notes = ("The line is about as narrow as the steps, which limits both results.",)
    return Fit(results, lambda x: magnitude_of(line, x) if power else line.curve(x), notes)


def find_resonator(frequency: Array, magnitude: Array) -> Line:
    """The line in the square of a resonator's magnitude, if the sweep resolves it."""
    x, y = checked(frequency, magnitude, least=12)
    line = find_line(x, y**2, lopsided=True, sharpest=True)
    line.require_resolved()
    is_broad = line.width.value > line.span / 5
    is_shallow = line.height < _DEEPEST_RIPPLE * np.median(y) ** 2
    if is_broad and is_shallow and line.lead_over_smooth_curve < 9:
        raise Unresolved(
            "the resonance may be a ripple of the feedline; widen the sweep", needs="wider"
        )
    # The noise of a square grows with the magnitude, so the bottom of a dip is known best.
    noise = np.maximum(magnitude_of(line, x), _LEAST_NOISE * np.median(y))
    start = line.solution.parameters
    line = Line.fitted(x, y**2, terms=line.terms, lopsided=True, start=start, noise=noise)
    line.require_resolved()
    if line.falls_between_steps:
        raise Unresolved(
            "the resonance is narrower than the steps; sweep more finely around it",
            needs="finer",
            near=line.extreme.value,
        )
    return line


def magnitude_of(line: Line, frequency: Array) -> Array:
    """The curve of a line that was fitted to the square of a magnitude."""
    return np.sqrt(np.maximum(line.curve(frequency), 0))


def probe_frequency(line: Line) -> Estimate:
    """The resonance itself, unless the dip leans far to one side.

    Then it is the deepest place, with an error that reaches the resonance.
    """
    lean = abs(line.extreme.value - line.centre.value)
    if lean < _SLIGHT_LEAN * line.width.value:
        return line.centre
    return Estimate(line.extreme.value, float(np.hypot(line.centre.stderr, lean / 2)), "Hz")


def fit_resonator(frequency: Array, magnitude: Array) -> Fit:
    """The `frequency` at which to probe a resonator, and its `linewidth`."""
    line = find_resonator(frequency, magnitude)
    results = {"frequency": probe_frequency(line), "linewidth": line.width}
    return Fit(results, lambda x: magnitude_of(line, x))
