"""The models that a robust design has to work on."""

import numpy as np

from tuneloop.errors import BadInput
from tuneloop.modeling.design.design_file import DesignSpec
from tuneloop.modeling.learning.unknowns import LIFETIMES, match_parameters
from tuneloop.modeling.stored import Uncertainty
from tuneloop.twin.model import Model, parameter_unit
from tuneloop.twin.physics.arrays import Array
from tuneloop.units import parse_quantity

_BEYOND_SHAPING = (*LIFETIMES, "error_0", "error_1", "slow_noise")


def sigma_points(model: Model, spec: DesignSpec, uncertainty: Uncertainty | None) -> list[Model]:
    """Sigma points: the mean of a quadratic cost over them is its mean over the uncertainty."""
    values = model.parameters()
    moves = [
        {name: _deviation(text, name, values[name])}
        for given, text in spec.spread.items()
        for name in match_parameters(given, model)
    ]
    if spec.robust:
        if uncertainty is None:
            raise BadInput(
                "`robust` needs a model that has learned this target: give --model RUN. Or say "
                "how far off it may be, as in --set spread.frequency=1MHz."
            )
        moves += _principal_moves(uncertainty)
    if not moves:
        return [model]
    sigmas = len(moves) ** 0.5
    models = []
    for move in moves:
        for sign in (1, -1):
            moved = {name: values[name] + sign * sigmas * step for name, step in move.items()}
            models.append(model.replace(moved))
    return models


def _deviation(text: str, name: str, value: float) -> float:
    if text.rstrip().endswith("%"):
        return parse_quantity(text, "") * abs(value)
    return parse_quantity(text, parameter_unit(name))


def _principal_moves(uncertainty: Uncertainty) -> list[dict[str, float]]:
    """Independent moves of one standard deviation each."""
    kept = [
        n for n, name in enumerate(uncertainty.names) if name.split(".")[-1] not in _BEYOND_SHAPING
    ]
    covariance: Array = np.array(uncertainty.covariance)[np.ix_(kept, kept)]
    # Hz beside pure numbers would defeat the eigensolver, so it gets the correlations.
    scales = np.sqrt(covariance.diagonal())
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    moves = (axes * np.sqrt(variances.clip(0))).T * scales
    return [dict(zip((uncertainty.names[n] for n in kept), m, strict=True)) for m in moves.tolist()]
