"""A resonator beside a feedline: its circle in the IQ plane, and its quality factors.

The transmission is  background(f) * (1 - diameter * exp(i mismatch) / (1 + 2i (f - f0) / width)).
The background holds the cable's delay. The mismatch is what makes the dip lopsided.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tuneloop.analysis.curves.least_squares import Array, Fit, require_inside, solve
from tuneloop.analysis.curves.lines import SpectralLine, background_at
from tuneloop.analysis.curves.resonance import find_resonator, magnitude_of, spike_notes
from tuneloop.analysis.estimate import Estimate
from tuneloop.analysis.readout.iq_plane import Complex
from tuneloop.errors import NoEstimate

_LEAST_PHASE_ORDER = 0.5
"""The length of the mean phase step between neighbours, which is near 0 for random phases."""
_MOST_MISS = 0.04
"""As a share of the dip: the root mean square by which a circle may miss the magnitude."""


@dataclass(frozen=True, kw_only=True)
class CircleFit(Fit):
    """A notch that was fitted in the IQ plane. Both functions take frequencies in Hz."""

    transmission: Callable[[Array], Complex]
    background: Callable[[Array], Complex]
    """What the feedline would transmit without the resonator."""


def fit_notch(frequency: Array, transmission: Complex | Array) -> Fit:
    """`frequency`, `linewidth`, the `mismatch` angle and the quality factors of a notch.

    Without a phase, or with a random one as from sources that are not locked, the magnitude alone
    is fitted. `internal_q` is left out where the dip is too deep to give it.
    """
    line = find_resonator(frequency, np.abs(transmission))
    order = np.argsort(frequency, kind="stable")
    z = transmission[order][np.isin(frequency[order], line.x)]
    steps, notes = z[1:] * z[:-1].conj(), spike_notes(line, frequency)
    if not np.iscomplexobj(z):
        why = "The data has no phase"
    elif abs(steps.sum()) < _LEAST_PHASE_ORDER * np.abs(steps).sum():
        why = "The phase is random from point to point"
    elif _follows_magnitude(circle := _fit_circle(line, z, float(np.angle(steps.sum()))), line):
        return replace(circle, notes=notes)
    else:
        why = "The phase does not suit the dip"
    results = _results(line.estimate, line, lambda *p: _dip_from_magnitude(line, *p))
    note = f"{why}, so the notch was fitted to the magnitude alone."
    return Fit(results, lambda x: magnitude_of(line, x), (*notes, note))


def _follows_magnitude(circle: CircleFit, line: SpectralLine) -> bool:
    """Whether the circle is nearly as true to the magnitude as the fit of that alone."""
    measured, alone = np.sqrt(line.y), magnitude_of(line, line.x)
    miss = np.mean((np.abs(circle.transmission(line.x)) - measured) ** 2)
    return bool(miss < 2 * np.mean((alone - measured) ** 2) + (_MOST_MISS * np.ptp(alone)) ** 2)


def _dip_from_magnitude(line: SpectralLine, *parameters: float) -> complex:
    """diameter * exp(i mismatch), from the weights of the squared magnitude's shapes."""
    centre, _, upright, leaning, *background = parameters
    level = float(background_at(np.array([centre]), line.terms)[0] @ background)
    # |1 - dip / (1 + ix)|^2 = 1 + (|dip|^2 - 2 Re dip - 2 x Im dip) / (1 + x^2)
    imaginary = -leaning / level / 2
    left_on_resonance = np.sqrt(max(1 + upright / level - imaginary**2, 0))
    return complex(1 - left_on_resonance, imaginary)


def _fit_circle(line: SpectralLine, z: Complex | Array, phase_step: float) -> CircleFit:
    low, span = line.x[0], line.span
    u = (line.x - low) / span
    terms = line.terms

    def parts(u: Array, parameters: Any, sense: float) -> list[Any]:
        centre, sharpness, delay = parameters
        cable = np.exp(1j * delay * (u - 0.5))
        dip = cable / (1 + 2j * sense * (u - centre) * np.exp(np.clip(sharpness, -20, 20)))
        return [dip, *(cable * shape for shape in background_at(u, terms).T)]

    def solve_with(sense: float) -> Any:
        def shapes(*parameters: Any) -> list[Any]:
            turned = [turn * part for part in parts(u, parameters, sense) for turn in (1, 1j)]
            return [np.concatenate([part.real, part.imag], axis=-1) for part in turned]

        winding = phase_step / np.median(np.diff(np.unique(u)))
        starts = [(*line.solution.parameters, winding + turn) for turn in np.linspace(-8, 8, 17)]
        return solve(shapes, np.concatenate([z.real, z.imag]), starts)

    # Instruments differ in the sense in which phases turn.
    sense, solution = min(((s, solve_with(s)) for s in (1, -1)), key=lambda pair: pair[1].cost)
    solution.require_signal("notch", len(u))
    weights = solution.weights[::2] + 1j * solution.weights[1::2]

    def dip(centre: float, _: float, __: float, *real_weights: float) -> complex:
        circle, *background = np.array(real_weights[::2]) + 1j * np.array(real_weights[1::2])
        found = complex(-circle / (background_at(np.array([centre]), terms)[0] @ background))
        return found if sense > 0 else found.conjugate()

    def summed(frequency: Array, first: int) -> Complex:
        shapes = parts((frequency - low) / span, solution.parameters, sense)
        return np.asarray(weights[first:] @ np.array(shapes[first:]), dtype=complex)

    return CircleFit(
        _results(solution.cautious_estimate, line, dip),
        lambda frequency: np.abs(summed(frequency, 0)),
        transmission=lambda frequency: summed(frequency, 0),
        background=lambda frequency: summed(frequency, 1),
    )


def _results(
    estimate: Callable[..., Estimate], line: SpectralLine, dip: Callable[..., complex]
) -> dict[str, Estimate]:
    """From a solution whose first parameters are the centre and the sharpness, as in `line`."""

    def frequency(centre: float, *_: float) -> float:
        return float(line.x[0] + line.span * centre)

    def width(_: float, sharpness: float, *__: float) -> float:
        return float(line.span * np.exp(-sharpness))

    def loaded(*parameters: float) -> float:
        return frequency(*parameters) / width(*parameters)

    depth = estimate(lambda *p: dip(*p).real)
    if depth.value <= 0:
        raise NoEstimate("the resonance is a peak, not a notch; fit a lorentzian")
    results = {
        "frequency": estimate(frequency, "Hz"),
        "linewidth": estimate(width, "Hz"),
        "mismatch": estimate(lambda *p: np.angle(dip(*p)), "rad"),
        "loaded_q": estimate(loaded),
        "coupling_q": estimate(lambda *p: loaded(*p) / dip(*p).real),
    }
    if 1 - depth.value > 2 * depth.stderr:
        results["internal_q"] = estimate(lambda *p: loaded(*p) / (1 - dip(*p).real))
    require_inside(results["frequency"], line.x, "resonance")
    return results
