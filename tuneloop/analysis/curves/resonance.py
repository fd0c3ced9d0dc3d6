"""The frequency and the width of a qubit's line or of a resonator, from a real signal."""

import numpy as np
from numpy.typing import ArrayLike

from tuneloop.analysis.curves.least_squares import Array, Fit, check_columns
from tuneloop.analysis.curves.lines import SpectralLine, find_resolved_line, find_two_lines
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.refusals import Unresolved
from tuneloop.errors import NoEstimate
from tuneloop.units import format_quantity

_SLIGHT_LEAN = 1 / 15
"""In linewidths from the resonance to the deepest place. A probe cannot tell the two apart."""
_DEEPEST_RIPPLE = 0.5
"""From peak to peak, as a share of the power: about 2 dB."""
_LEAST_NOISE = 0.4
"""Of that beside the dip. A real resonator jitters, which adds noise inside it."""
_LEAST_LEAD = 1.5
"""In strength, of one line over another. A 0-1 line is far wider than a two-photon one."""


def fit_lorentzian(
    frequency: ArrayLike, signal: ArrayLike, *, power: bool = False, lopsided: bool = False
) -> Fit:
    """Fit one peak or dip, on a background that may slope, curve or ripple.

    Of two lines it takes the stronger one, and names the other in its `notes`.

    Args:
        frequency: In Hz, in any order.
        signal: One real number for each frequency.
        power: The signal is a magnitude, and its square is fitted: a resonator's is Lorentzian.
        lopsided: The line may lean to one side, as it does beside a mismatched feedline.

    Returns:
        `frequency` and `linewidth` (full, at half height), in Hz.

    Raises:
        NoEstimate: No single line stands out, or it lies at an end of the sweep.

    Examples:
        >>> x = np.linspace(4.9e9, 5.1e9, 101)
        >>> round(fit_lorentzian(x, 1 / (1 + ((x - 5.02e9) / 5e6) ** 2))["frequency"].value / 1e6)
        5020
    """
    x, y = check_columns(frequency, signal, least=12)
    y = y**2 if power else y
    other = _weaker_line(x, y)

    def beside(frequency: Array) -> Array:
        return other.feature(frequency) if other else np.zeros(len(frequency))

    line = find_resolved_line(x, y - beside(x), lopsided=lopsided, sharpest=power)
    results = {"frequency": line.centre, "linewidth": line.width}
    notes = spike_notes(line, x)
    if other:
        notes += (f"A weaker line shows at {_place(other)}.",)
    if line.falls_between_steps:
        # The formal errors of so narrow a line mean little, but it lies within half a step.
        half_step = line.step / 2
        results = {
            "frequency": Estimate(line.centre.value, half_step, "Hz"),
            "linewidth": Estimate(max(line.width.value, half_step), line.step, "Hz"),
        }
        notes += ("The line is about as narrow as the steps, which limits both results.",)

    def curve(frequency: Array) -> Array:
        both = line.curve(frequency) + beside(frequency)
        return np.sqrt(np.maximum(both, 0)) if power else both

    return Fit(results, curve, notes)


def _weaker_line(x: Array, y: Array) -> SpectralLine | None:
    """A second line, such as the two-photon one beside a qubit's own."""
    if (lines := find_two_lines(x, y)) is None:
        return None
    main, other = lines
    strong, weak = main.strength, other.strength
    is_proven = abs(strong.value - weak.value) > 2 * np.hypot(strong.stderr, weak.stderr)
    if strong.value / weak.value < _LEAST_LEAD or not is_proven:
        raise NoEstimate(
            f"the lines at {_place(main)} and {_place(other)} are about equally strong; "
            "drive more weakly, or sweep around one of them"
        )
    return other


def _place(line: SpectralLine) -> str:
    return format_quantity(round(line.centre.value, -5), "Hz")


def spike_notes(line: SpectralLine, frequency: Array) -> tuple[str, ...]:
    """For the verdict: the points of the sweep that the line's fit has left out."""
    spikes = np.setdiff1d(frequency, line.x)
    return tuple(f"A spike at {format_quantity(at, 'Hz')} was left out." for at in spikes)


def find_resonator(frequency: Array, magnitude: Array) -> SpectralLine:
    """The line in the square of a resonator's magnitude, if the sweep resolves it."""
    x, y = check_columns(frequency, magnitude, least=12)
    line = find_resolved_line(x, y**2, lopsided=True, sharpest=True)
    is_broad = line.width.value > line.span / 5
    is_shallow = line.height < _DEEPEST_RIPPLE * np.median(y) ** 2
    if is_broad and is_shallow and line.lead_over_smooth_curve < 9:
        raise Unresolved(
            "the resonance may be a ripple of the feedline; widen the sweep", needs="wider"
        )
    # The noise of a square grows with the magnitude, so the bottom of a dip is known best.
    noise = np.maximum(magnitude_of(line, line.x), _LEAST_NOISE * np.median(y))
    start = line.solution.parameters
    line = SpectralLine.fitted(
        line.x, line.y, terms=line.terms, lopsided=True, start=start, noise=noise
    )
    line.require_resolved()
    if line.falls_between_steps:
        raise Unresolved(
            "the resonance is narrower than the steps; sweep more finely around it",
            needs="finer",
            near=line.extreme.value,
        )
    return line


def magnitude_of(line: SpectralLine, frequency: Array) -> Array:
    """The curve of a line that was fitted to the square of a magnitude."""
    return np.sqrt(np.maximum(line.curve(frequency), 0))


def probe_frequency(line: SpectralLine) -> Estimate:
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
    return Fit(results, lambda x: magnitude_of(line, x), spike_notes(line, frequency))
