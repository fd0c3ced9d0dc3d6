"""Optimizers by name. Each one's library is imported only when it is chosen."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from tuneloop.errors import BadInput, unknown
from tuneloop.optimizers.base import Axis, Optimizer
from tuneloop.optimizers.settings import read_settings

if TYPE_CHECKING:
    from optuna.samplers import BaseSampler

    from tuneloop.optimizers.generations import Generational

Method: TypeAlias = "str | BaseSampler | Callable[[int], BaseSampler]"
OptimizerSpec: TypeAlias = "Method | Mapping[str, Any]"
"""A method alone, or a dict of it under `name` and of its options."""

NAMES: Mapping[str, str] = {
    "gauss-newton": "Solves for the knobs from an objective's signed errors; the least lab time",
    "profile": "Solves for swept knobs, and compares settings of the others, such as durations",
    "surface": "Fits a quadratic to all trials of any cost, for up to 10 knobs",
    "nelder-mead": "A simplex that restarts when noise stalls it",
    "cma-es": "An evolution strategy, for many knobs or a rugged landscape",
    "tpe": "Optuna's Parzen estimator; searches the whole space",
    "nevergrad:NAME": "One of nevergrad's optimizers, such as nevergrad:TBPSA",
    "optuna:NAME": "One of Optuna's samplers, such as optuna:QMCSampler",
}

_MOST_KNOBS_FOR_SURFACE = 10
"""A quadratic in 10 knobs already has 66 coefficients."""


def default_optimizer(knobs: int) -> str:
    """Name the optimizer for a cost that has no residuals, when none is chosen.

    A quadratic's coefficients grow as the square of the knobs, so many knobs go to CMA-ES.

    Args:
        knobs: How many.

    Returns:
        A name for `create_optimizer`.

    Examples:
        >>> default_optimizer(2), default_optimizer(20)
        ('surface', 'cma-es')
    """
    return "surface" if knobs <= _MOST_KNOBS_FOR_SURFACE else "cma-es"


def split_spec(spec: "OptimizerSpec | None") -> "tuple[Method | None, dict[str, Any]]":
    """The method, where one is named, and its options."""
    if not isinstance(spec, Mapping):
        return spec, {}
    options = dict(spec)
    method = options.pop("name", None)
    if isinstance(method, int | float | list | Mapping):
        raise BadInput(f"An optimizer's name is text, such as cma-es; got {method!r:.60}.")
    return method, options


def create_optimizer(
    spec: OptimizerSpec, axes: Iterable[Axis], seed: int, tolerance: float = 0.0
) -> Optimizer:
    """Make an optimizer over the unit cube.

    Args:
        spec: A name, an Optuna sampler, or a function from a seed to a sampler; or a dict with
            one of those as `name`, and any of `population`, `tolerance` and `first_step`.
        axes: One for each knob.
        seed: Fixes every point that it will ask for, given what it is told.
        tolerance: A gain in cost too small to be worth more trials. The option overrides it.

    Returns:
        An optimizer that has been told nothing yet.

    Raises:
        BadInput: The name is unknown, or an option is not this optimizer's or is out of range.

    Examples:
        >>> from tuneloop.optimizers import Axis
        >>> optimizer = create_optimizer({"name": "cma-es", "population": 12}, [Axis(0.5)] * 2, 0)
    """
    axes = tuple(axes)
    if not axes:
        raise BadInput("There is nothing to optimize. Give the search space at least one knob.")
    if seed < 0:
        raise BadInput(f"The seed must be 0 or more, not {seed}.")
    method, options = split_spec(spec)
    method = default_optimizer(len(axes)) if method is None else method
    if not isinstance(method, str) or method == "tpe" or method.startswith("optuna:"):
        from tuneloop.optimizers.adapters.optuna_samplers import from_sampler

        return from_sampler(method, axes, seed, tolerance, options)
    if method not in NAMES and not method.startswith("nevergrad:"):
        raise unknown("optimizer", method, NAMES)
    settings = read_settings(method, options)
    if settings.first_step is not None:
        axes = tuple(replace(axis, step=settings.first_step) for axis in axes)
    optimizer = _by_name(method, axes, seed, settings.population)
    optimizer.set_tolerance(tolerance, settings.tolerance)
    return optimizer


def _by_name(
    name: str, axes: tuple[Axis, ...], seed: int, population: int | None
) -> "Generational":
    if name == "gauss-newton":
        from tuneloop.optimizers.model_based.gauss_newton import GaussNewton

        return GaussNewton(axes, seed)
    if name == "profile":
        from tuneloop.optimizers.model_based.profile import Profile
        from tuneloop.optimizers.model_based.ripple_search import RippleSearch

        return (RippleSearch if RippleSearch.suits(axes) else Profile)(axes, seed)
    if name == "surface":
        from tuneloop.optimizers.model_based.surface import Surface

        return Surface(axes, seed)
    if name == "nelder-mead":
        from tuneloop.optimizers.nelder_mead import NelderMead

        return NelderMead(axes, seed)
    if name == "cma-es":
        from tuneloop.optimizers.adapters.cma_es import CmaEs

        return CmaEs(axes, seed, population)
    from tuneloop.optimizers.adapters.nevergrad_methods import Nevergrad

    return Nevergrad(name.removeprefix("nevergrad:"), axes, seed, population)
