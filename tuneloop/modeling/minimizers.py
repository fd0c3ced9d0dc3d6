"""The optimizers that `learn` and `design` can be told to use. Their costs have no noise."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from cmaes import CMA
from scipy.optimize import minimize

from tuneloop.errors import BadInput, unknown
from tuneloop.own_functions import FunctionSpec, describe_function, is_function, load_function
from tuneloop.twin.physics.arrays import Array

_FROM_SCIPY: Mapping[str, tuple[str, str]] = {
    "l-bfgs": ("L-BFGS-B", "maxfun"),
    "slsqp": ("SLSQP", "maxiter"),
    "nelder-mead": ("Nelder-Mead", "maxfev"),
    "powell": ("Powell", "maxfev"),
}
"""SciPy's name for each, and for the option that bounds its work."""
NAMES = ("cma-es", *_FROM_SCIPY)
_SLOPE_STEP = 1e-5

Cost = Callable[[Array], float]


class Minimizer:
    """One of `NAMES`, or a lab's own `function(cost, start)` that returns the best point."""

    def __init__(self, spec: FunctionSpec) -> None:
        self.name = describe_function(spec)
        self._own = load_function(spec, "optimizer") if is_function(spec) else None
        if self._own is None and spec not in NAMES:
            raise unknown("optimizer", self.name, [*NAMES, "FILE.py:NAME"])

    def __call__(
        self,
        cost: Cost,
        start: Array,
        *,
        step: float,
        evaluations: int,
        seed: int = 0,
        slope: Callable[[Array], Array] | None = None,
    ) -> Array:
        """The best point that it finds, and never a worse one than `start`.

        Args:
            step: The size of a sensible first move in any coordinate.
            evaluations: About how often `cost` may be called.
            slope: The cost's gradient, where that is known.
        """
        if self._own is not None:
            found = self._checked(self._own(cost, start.copy()), start)
        elif self.name == "cma-es":
            found = _evolve(cost, start, step, evaluations, seed)
        else:
            found = self._with_scipy(cost, start, step, evaluations, slope)
        return found if cost(found) <= cost(start) else start

    def _checked(self, returned: Any, start: Array) -> Array:
        try:
            return np.asarray(getattr(returned, "x", returned), float).reshape(start.shape)
        except (TypeError, ValueError):
            raise BadInput(
                f"The optimizer {self.name} returned {returned!r:.60}. "
                f"Return the best point, {len(start)} numbers."
            ) from None

    def _with_scipy(
        self,
        cost: Cost,
        start: Array,
        step: float,
        evaluations: int,
        slope: Callable[[Array], Array] | None,
    ) -> Array:
        (method, limit), moves = _FROM_SCIPY[self.name], step * np.eye(len(start))
        options: dict[str, Any] = {limit: evaluations}
        if method == "Nelder-Mead":
            simplex = np.vstack([start, start + moves])
            options |= {"initial_simplex": simplex, "adaptive": len(start) > 2, "fatol": 1e-10}
        elif method == "Powell":
            options |= {"direc": moves}
        else:
            options |= {"eps": _SLOPE_STEP * step, "ftol": 1e-11}
        gradient = slope if "eps" in options else None
        arguments: dict[str, Any] = {"method": method, "jac": gradient, "options": options}
        return np.asarray(minimize(cost, start, **arguments).x)


def _evolve(cost: Cost, start: Array, step: float, evaluations: int, seed: int) -> Array:
    # The library needs two dimensions; a spare one changes nothing.
    strategy = CMA(mean=np.resize(start, max(len(start), 2)), sigma=step, seed=seed)
    best, lowest = start, np.inf
    for _ in range(max(1, evaluations // strategy.population_size)):
        samples = [strategy.ask() for _ in range(strategy.population_size)]
        costs = [cost(sample[: len(start)]) for sample in samples]
        strategy.tell(list(zip(samples, costs, strict=True)))
        if min(costs) < lowest:
            best, lowest = samples[int(np.argmin(costs))][: len(start)], min(costs)
        if strategy.should_stop():
            break
    return best
