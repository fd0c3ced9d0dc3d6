"""Extra terms of the Hamiltonian, written as products of `a`, `a'` and `n`.

The twin works in a rotating frame, so a term has to keep the number of excitations, or to change
it by one together with the drive.
"""

import re
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tuneloop.twin.physics.arrays import Array
from tuneloop.units import Frequency
from tuneloop.userfiles import Schema

_FACTOR = re.compile(r"(?P<letter>[an])(?P<member>[012]?)(?P<dagger>'?)")
_STEPS = {("a", ""): -1, ("a", "'"): 1, ("n", ""): 0, ("n", "'"): 0}
_MOST_FACTORS = 8


def _factors(operator: str) -> list[tuple[int | None, int]]:
    """For each factor, the member that it acts on and how many excitations it adds."""
    words = operator.replace("*", " ").replace("†", "'").replace("\u2019", "'").split()
    matches = [match for word in words if (match := _FACTOR.fullmatch(word))]
    if len(matches) < len(words) or not 0 < len(words) <= _MOST_FACTORS:
        raise ValueError(
            f"cannot read the operator {operator!r:.60}; write up to {_MOST_FACTORS} of a, a' "
            'and n with spaces between, such as "a\' n", or for a coupling "n0 n1"'
        )
    return [
        (
            int(match["member"]) if match["member"] else None,
            _STEPS[match["letter"], match["dagger"]],
        )
        for match in matches
    ]


class DriveTerm(Schema):
    """A term of one transmon that grows with its drive. `strength` is its size at amplitude 1.

    With the signal `s`, `times: drive` adds `strength (s operator + h.c.) / 2`, and
    `times: power` adds `strength |s|^2 operator`.
    """

    operator: str
    times: Literal["drive", "power"]
    strength: Frequency

    @model_validator(mode="after")
    def _check_operator(self) -> Self:
        members, steps = zip(*_factors(self.operator), strict=True)
        if set(members) != {None}:
            raise ValueError("a transmon's own term takes a, a' and n without a number")
        if self.times == "drive" and sum(steps) != 1:
            raise ValueError('a term times the drive has to add one excitation, as "a\' n" does')
        if self.times == "power" and sum(steps) != 0:
            raise ValueError('a term times the power has to keep the excitations, as "n" does')
        return self


class CouplingTerm(Schema):
    """A static term, `strength operator`, with its conjugate if it is not its own.

    Members 0 and 1 are the coupling's qubits, and 2 is its coupler.
    """

    operator: str
    strength: Frequency

    @property
    def members(self) -> set[int | None]:
        return {member for member, _ in _factors(self.operator)}

    @model_validator(mode="after")
    def _check_operator(self) -> Self:
        if None in self.members:
            raise ValueError('say whose each factor is, as in "n0 n1" or "a0\' n1 a1"')
        if sum(step for _, step in _factors(self.operator)):
            raise ValueError("a static term has to keep the excitations: give as many a' as a")
        rightmost = dict(_factors(self.operator))
        if min(rightmost.values()) > 0:
            raise ValueError("the term shifts the ground state; write each a' left of its a")
        return self

    def matrix(self, lowerings: Sequence[Array]) -> Array:
        """The Hermitian operator without its strength, given each member's `a`."""
        product = operator_matrix(self.operator, lowerings)
        return product if np.allclose(product, product.T) else product + product.T


def operator_matrix(operator: str, lowerings: Sequence[Array]) -> Array:
    """The product as it is written, given each member's `a`."""
    product = np.eye(len(lowerings[0]))
    for member, step in _factors(operator):
        a = lowerings[member or 0]
        product = product @ {-1: a, 0: a.T @ a, 1: a.T}[step]
    return product
