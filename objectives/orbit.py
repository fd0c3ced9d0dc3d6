"""Error per Clifford from random sequences at one sensitive depth (ORBIT)."""

from dataclasses import replace
from functools import partial

from pydantic import PositiveInt

from tuneloop import BadInput, Estimate, Measurement, Trial, objective
from tuneloop.sequences import Entangler
from tuneloop.toolkit import error_at_depth, on_link, polarizations, sensitive_depth, short_decay

_DECAY = 0.28
"""Of one qubit's signal. With 350 shots, it gives the error bar of 30 shots at the best depth."""


@objective(label="error per Clifford", qubits=(1, 2))
def orbit(
    trial: Trial,
    *,
    depth: PositiveInt | None = None,
    sequences: PositiveInt | None = None,
    shots: PositiveInt | None = None,
    gate: Entangler | None = None,
) -> Measurement:
    """Without a `depth`, it follows the error: the better the latest trials, the deeper.

    By default one qubit plays 24 short sequences of 350 shots, which is quickest on real
    instruments. With `shots` or `depth` given, under a budget of shots, or on a pair, the defaults
    are 36 and 30, and the depth is the one at which a shot says most. With `gate`, a pair's
    Cliffords are made of that native even if it has several.
    """
    if gate is not None:
        if len(trial.target) == 1:
            raise BadInput(f"A {gate} belongs to a pair. Use --pair, or leave out `gate`.")
        plain = partial(orbit, depth=depth, sequences=sequences, shots=shots)
        return (yield from on_link(trial, (0, 1), plain, gate))
    # Measuring the readout's contrast beside it makes values comparable across depths.
    shots_are_free = shots is None and trial.max_shots is None
    if shots_are_free and depth is None and len(trial.target) == 1:
        counts = [(sequences or 24) // 3, sequences or 24]
        (_, depth), (reference, signal) = yield from short_decay(trial, _DECAY, [0, 1], counts, 350)
    else:
        sequences, shots = sequences or 36, shots or 30
        depth = depth or (yield from sensitive_depth(trial, shots))
        reference, signal = yield from polarizations(
            trial, [0, depth], [sequences // 3, sequences], shots
        )
        if reference.value < 6 * reference.stderr:
            # A poor readout takes more shots to tell from a dead one.
            (reference,) = yield from polarizations(trial, [0], [sequences], 6 * shots)
    error = error_at_depth(signal, reference, depth, states=2 ** len(trial.target))
    return replace(
        error, details={"depth": Estimate(depth, 0.0), "polarization": signal, **error.details}
    )
