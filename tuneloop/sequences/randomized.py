"""Sets of random Clifford programs, for RB and ORBIT."""

import numpy as np

from tuneloop.sequences import clifford, pair_clifford
from tuneloop.sequences.program import Entangler, Op, Program


def random_cliffords(
    rng: np.random.Generator,
    depth: int,
    count: int,
    gate: Entangler | Op | None = None,
    *,
    interleaved: bool = False,
) -> list[Program]:
    """Programs for randomized benchmarking: random Cliffords, and then a recovery gate.

    Program `n` ideally ends in basis state `n` modulo the number of states. Ending in each
    equally often fixes the floor of the decay, whatever the readout errors and the leakage.

    Args:
        rng: The source of the random choices, such as `trial.rng`.
        depth: The number of random Cliffords in each program.
        count: The number of programs.
        gate: The native gate of which two-qubit Cliffords are made; None for one qubit.
            `cnot(1, 0)` stands for a CNOT whose control is the second qubit.
        interleaved: Whether `gate` also follows each random Clifford.

    Returns:
        The programs.

    Raises:
        ValueError: `interleaved` is given without a `gate`.

    Examples:
        >>> len(random_cliffords(np.random.default_rng(1), depth=20, count=8, gate="CZ"))
        8
    """
    if gate is not None:
        return [
            pair_clifford.random_pair_program(rng, depth, n % 4, gate, interleaved)
            for n in range(count)
        ]
    if interleaved:
        raise ValueError("`interleaved` needs the two-qubit `gate` to interleave")
    return [clifford.random_program(rng, depth, outcome=n % 2) for n in range(count)]
