"""The twin's signal chain, with the way back for gradients."""

from collections.abc import Callable, Sequence

import numpy as np

from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.signals.chain import Awg, Compression, Own, Stage, spread

_DIFFERENCE = 1e-6

Pullback = Callable[[Array], Array]
"""From a cost's gradient at an output to that at the input; complex for I + iQ."""


class DifferentiableChain:
    """A chain for pulses of one length. Rounding has no gradient, so the AWG's is left out."""

    def __init__(self, chain: Sequence[Stage], length: int, rate: float) -> None:
        self.margin = spread(chain, rate)
        """How many samples a pulse grows by on each side."""
        self._rate = rate
        self._stages: list[Compression | Own | Array] = []
        for stage in chain:
            if isinstance(stage, Compression | Own):
                self._stages.append(stage)
                length += 2 * spread([stage], rate)
                continue
            linear = stage.model_copy(update={"bits": 32}) if isinstance(stage, Awg) else stage
            impulses = np.concatenate([np.eye(length), 1j * np.eye(length)])
            self._stages.append(np.array([linear.apply(one, rate) for one in impulses]))
            length += 2 * spread([stage], rate)

    def transmit(self, samples: Array) -> tuple[Array, Pullback]:
        inputs, is_flux = [], not np.iscomplexobj(samples)
        for stage in self._stages:
            samples = samples.real if is_flux else samples
            inputs.append(samples)
            if isinstance(stage, Compression | Own):
                samples = stage.apply(samples, self._rate)
            else:
                samples = np.concatenate([samples.real, samples.imag]) @ stage

        def pull_back(gradient: Array) -> Array:
            for stage, entered in zip(self._stages[::-1], inputs[::-1], strict=True):
                if isinstance(stage, Compression):
                    scaled = entered / stage.saturation
                    gain = (1 + np.abs(scaled) ** 2) ** -0.5
                    gradient = gain * gradient - gain**3 * scaled * (gradient.conj() * scaled).real
                elif isinstance(stage, Own):
                    gradient = _through_own(stage, entered, self._rate, gradient)
                else:
                    in_phase, quadrature = (stage.conj() @ gradient).real.reshape(2, -1)
                    gradient = in_phase + 1j * quadrature
            return gradient

        return samples, pull_back


def _through_own(stage: Own, entered: Array, rate: float, gradient: Array) -> Array:
    def felt(samples: Array) -> float:
        return float((gradient.conj() @ stage.apply(samples, rate)).real)

    return numerical_slope(felt, entered)


def numerical_slope(function: Callable[[Array], float], at: Array) -> Array:
    """The gradient by central differences; for complex entries, d/dRe + i d/dIm."""
    slope = np.zeros_like(at)
    for index in np.ndindex(at.shape):
        for direction in (1, 1j) if np.iscomplexobj(at) else (1,):
            move = np.zeros_like(at)
            move[index] = _DIFFERENCE * direction
            rise = function(at + move) - function(at - move)
            slope[index] += direction * rise / (2 * _DIFFERENCE)
    return slope


def step_times(length: int, margin: int, rate: float) -> Array:
    """One step a sample. As in the twin, what a filter adds on each side is idled back."""
    times = np.full(length + 2 * margin, 1 / rate)
    return np.pad(times, 1, constant_values=-margin / rate) if margin else times
