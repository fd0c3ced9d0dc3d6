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
    """`count` programs of `depth` random Cliffords and a recovery gate.

    They are on one qubit or, given the native `gate`, on two. With `interleaved`, that gate also
    follows each random Clifford. `cnot(1, 0)` stands for a CNOT whose control is the second qubit.

    Program `n` ideally ends in basis state `n` modulo the number of states. Ending in each
    equally often fixes the floor of the decay, whatever the readout errors and the leakage.
    """
    if gate is not None:
        return [
            pair_clifford.random_pair_program(rng, depth, n % 4, gate, interleaved)
            for n in range(count)
        ]
    if interleaved:
        raise ValueError("`interleaved` needs the two-qubit `gate` to interleave")
    return [clifford.random_program(rng, depth, outcome=n % 2) for n in range(count)]
