"""The filters in Qibolab's flux configs, as the first stages of each line's chain."""

import math
from collections.abc import Mapping
from typing import Any

from tuneloop.twin.model import CannotSimulate, Model
from tuneloop.twin.signals.chain import Fir, Tail


def with_filters(model: Model, configs: Mapping[str, Any]) -> Model:
    """The chip as a programmed flux pulse finds it: behind the instrument's filters."""
    for channel, config in configs.items():
        filters = getattr(config, "filters", None)
        name, role = model.line(channel) if filters else ("", "")
        if not filters or role != "flux" or name not in model.transmons:
            continue
        stages = [_as_stage(channel, each, model.sampling_rate) for each in filters]
        transmon = model.transmons[name]
        filtered = transmon.model_copy(update={"flux_chain": (*stages, *transmon.flux_chain)})
        section = "qubits" if name in model.qubits else "couplers"
        model = model.model_copy(update={section: getattr(model, section) | {name: filtered}})
    return model


def _as_stage(channel: str, stored: Any, rate: float) -> Fir | Tail:
    try:
        if stored.kind == "fir":
            return Fir(coefficients=tuple(stored.coefficients))
        # By Qibolab's own taps, the step response starts at the first one and settles on 1.
        kept = -stored.feedback[1]
        return Tail(amplitude=stored.feedforward[0] - 1, time=-1 / (math.log(kept) * rate))
    except (ValueError, ZeroDivisionError):
        raise CannotSimulate(
            f"The twin cannot play this filter on {channel}: {stored}. Give an exponential one a "
            "positive tau and an amplitude over -0.5, and a FIR filter at least one coefficient."
        ) from None
