"""Optimizers by name. Each one's library is imported only when it is chosen."""

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

from tuneloop.errors import BadInput, unknown
from tuneloop.optimizers.base import Axis, Optimizer

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

OptimizerSpec: TypeAlias = "str | BaseSampler | Callable[[int], BaseSampler]"

NAMES: Mapping[str, str] = {
    "gauss-newton": "Solves for the knobs from an objective's signed errors; the least lab time",
    "surface": "Fits a quadratic to all trials of any cost, for up to 10 knobs",
    "nelder-mead": "A simplex that restarts when noise stalls it",
    "cma-es": "An evolution strategy, for many knobs or a rugged landscape",
    "tpe": "Optuna's Parzen estimator; searches the whole space",
    "nevergrad:NAME": "One of nevergrad's optimizers, such as nevergrad:TBPSA",
    "optuna:NAME": "One of Optuna's samplers, such as optuna:QMCSampler",
}

_MOST_KNOBS_FOR_SURFACE = 10


def default_optimizer(knobs: int) -> str:
    """A quadratic's coefficients grow as the square of `knobs`, so many knobs go to CMA-ES."""
    return "surface" if knobs <= _MOST_KNOBS_FOR_SURFACE else "cma-es"


def create_optimizer(
    spec: OptimizerSpec, axes: Iterable[Axis], seed: int, tolerance: float = 0.0
) -> Optimizer:
    """The optimizer for a name, an Optuna sampler, or a function from a seed to a sampler."""
    axes = tuple(axes)
    if not axes:
        raise BadInput("There is nothing to optimize. Give the search space at least one knob.")
    if seed < 0:
        raise BadInput(f"The seed must be 0 or more, not {seed}.")
    if not isinstance(spec, str) or spec.startswith("optuna:"):
        from tuneloop.optimizers.optuna_samplers import from_sampler

        return from_sampler(spec, axes, seed, tolerance)
    if spec.startswith("nevergrad:"):
        from tuneloop.optimizers.nevergrad_methods import Nevergrad

        return Nevergrad(spec.removeprefix("nevergrad:"), axes, seed, tolerance)
    if spec == "gauss-newton":
        from tuneloop.optimizers.gauss_newton import GaussNewton

        return GaussNewton(axes, seed, tolerance)
    if spec == "surface":
        from tuneloop.optimizers.surface import Surface

        return Surface(axes, seed, tolerance)
    if spec == "nelder-mead":
        from tuneloop.optimizers.nelder_mead import NelderMead

        return NelderMead(axes, seed, tolerance)
    if spec == "cma-es":
        from tuneloop.optimizers.cma_es import CmaEs

        return CmaEs(axes, seed, tolerance)
    if spec == "tpe":
        from tuneloop.optimizers.optuna_samplers import from_sampler

        return from_sampler("optuna:TPESampler", axes, seed, tolerance)
    raise unknown("optimizer", spec, NAMES)
