"""Clifford randomized benchmarking, fitted for the error per Clifford and per pulse."""

from dataclasses import replace

from pydantic import NonNegativeInt, PositiveInt

from tuneloop import Estimate, Measurement, Trial, objective
from tuneloop.toolkit import (
    decay_depth,
    deepest,
    fit_decay,
    polarizations,
    random_programs,
    short_decay,
)

_FRACTIONS = (0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
_SHORT_FRACTIONS = (0, 1 / 8, 1 / 3, 1)
_SHORT_DECAY = 0.55


@objective(label="error per Clifford", qubits=(1, 2), verify_with="orbit")
def rb(
    trial: Trial,
    *,
    depths: list[NonNegativeInt] | None = None,
    sequences: PositiveInt | None = None,
    shots: PositiveInt | None = None,
) -> Measurement:
    """Without `depths`, it spreads them over the decay that it finds.

    By default one qubit plays 16 sequences of 300 shots at four depths, early in the decay, which
    is quickest on real instruments. With `shots` or `depths` given, under a budget of shots, or on
    a pair, the defaults are 20 and 50, at six depths over the whole decay.
    """
    shots_are_free = shots is None and trial.max_shots is None
    if shots_are_free and depths is None and len(trial.target) == 1:
        counts = [sequences or 16] * len(_SHORT_FRACTIONS)
        depths, signals = yield from short_decay(trial, _SHORT_DECAY, _SHORT_FRACTIONS, counts, 300)
    else:
        sequences, shots = sequences or 20, shots or 50
        if depths is None:
            known = trial.history[0].details["depth"].value if trial.history else None
            top = known or min(2 * (yield from decay_depth(trial, shots)), deepest(trial))
            depths = sorted({round(top * part) for part in _FRACTIONS})
        signals = yield from polarizations(trial, depths, [sequences] * len(depths), shots)
    error = fit_decay(depths, signals, states=2 ** len(trial.target))
    sample = random_programs(trial, depth=999, count=4)
    pulses = sum(map(trial.pulses, sample)) / 4000
    details = {
        "error_per_pulse": Estimate(error.value / pulses, error.stderr / pulses),
        "pulses_per_clifford": Estimate(pulses, 0.0),
        "depth": Estimate(max(depths), 0.0),
    }
    return replace(error, details={**details, **error.details})
