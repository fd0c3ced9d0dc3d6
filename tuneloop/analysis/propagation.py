"""Carries independent errors through a calculation, to first order."""

from collections.abc import Callable

import numpy as np

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.estimate import Estimate


def propagate(quantity: Callable[[Array], float], values: Array, stderr: Array) -> Estimate:
    """`quantity(values)`, with the error that each value's standard error gives it."""
    shifts = [quantity(values + nudge) - quantity(values - nudge) for nudge in np.diag(stderr) / 2]
    return Estimate(float(quantity(values)), float(np.linalg.norm(shifts)))
