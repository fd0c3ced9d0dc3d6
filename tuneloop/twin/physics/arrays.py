"""Batched array operations: each does for a whole stack what would otherwise be a Python loop."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_ODD = np.uint64(0x9E3779B97F4A7C15)
_TAYLOR = [1 / math.factorial(order) for order in range(13)]


def fingerprint(*columns: Array) -> Array:
    """A 64-bit hash of each row of a table, so that rows compare as single numbers."""
    code = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        code += (column + 0.0).view(np.uint64)
        code ^= code >> np.uint64(32)
        code *= _ODD
        code ^= code >> np.uint64(29)
        code *= _ODD
    return code


def distinct(*columns: Array) -> tuple[Array, Array]:
    """One index for each distinct row of a table, and which distinct row each row is."""
    codes = columns[0] if len(columns) == 1 else fingerprint(*columns)
    values, kind = np.unique(codes, return_inverse=True)
    example = np.empty(len(values), np.intp)
    example[kind] = np.arange(len(kind))
    return example, kind


def run_starts(labels: Array) -> Array:
    """True where a run of equal labels begins."""
    starts = np.ones(len(labels), bool)
    starts[1:] = labels[1:] != labels[:-1]
    return starts


def ranks(starts: Array) -> Array:
    """Each item's position within its run."""
    index = np.arange(len(starts))
    position: Array = index - np.maximum.accumulate(index * starts)
    return position


def exponentials(generators: Array) -> Array:
    """The matrix exponential of a stack; several times faster than SciPy's on small matrices."""
    norms = np.abs(generators).sum(axis=-1).max(axis=-1)
    squarings = np.ceil(np.log2(np.maximum(norms / 0.6, 1))).astype(int)
    first = generators * (0.5**squarings)[:, None, None]
    second = first @ first
    third = second @ first
    identity = np.eye(generators.shape[-1])
    result: Array = _TAYLOR[12] * third
    for order in (9, 6, 3, 0):
        result += _TAYLOR[order + 2] * second + _TAYLOR[order + 1] * first
        result += _TAYLOR[order] * identity
        if order:
            result = result @ third
    for done in range(squarings.max(initial=0)):
        pending = squarings > done
        part = result[pending]
        result[pending] = part @ part
    return result


def ordered_products(table: Array, factors: Array, starts: Array) -> Array:
    """For each run of `factors`, the product of `table[factors]` with later ones on the left.

    Neighbours are multiplied pairwise, level by level, and equal pairs only once.
    """
    identity = np.eye(table.shape[-1])[None]
    while not starts.all():
        earlier = np.flatnonzero(ranks(starts) & 1 == 0)
        alone = np.append(starts[1:], True)[earlier]
        later = np.where(alone, len(table), np.append(factors, 0)[earlier + 1])
        example, kind = distinct(later * len(table) + factors[earlier])
        table = np.concatenate([table, identity])
        table = table[later[example]] @ table[factors[earlier[example]]]
        factors, starts = kind, starts[earlier]
    products: Array = table[factors]
    return products


def slices_of_runs(starts: Array, size: int) -> list[slice]:
    """Cut into pieces of about `size` items without cutting a run, to bound memory."""
    first = np.flatnonzero(starts)
    cuts = [*first[run_starts(first // size)].tolist(), len(starts)]
    return [slice(cuts[n], cuts[n + 1]) for n in range(len(cuts) - 1)]


class MatrixCache:
    """Remembers the most recently used matrices, up to a total size."""

    def __init__(self, max_bytes: int) -> None:
        self._matrices: OrderedDict[Hashable, Array] = OrderedDict()
        self._free = max_bytes

    def fetch(
        self, keys: Sequence[Hashable], compute: Callable[[list[int]], Sequence[Array] | Array]
    ) -> list[Array]:
        """The matrices for `keys`. `compute` gets the positions of all missing ones at once."""
        found = {n: self._matrices[key] for n, key in enumerate(keys) if key in self._matrices}
        if missing := [n for n in range(len(keys)) if n not in found]:
            found.update(zip(missing, map(np.array, compute(missing)), strict=True))
        for n, key in enumerate(keys):
            if key in self._matrices:
                self._matrices.move_to_end(key)
            else:
                self._matrices[key] = found[n]
                self._free -= found[n].nbytes
        while self._free < 0:
            self._free += self._matrices.popitem(last=False)[1].nbytes
        return [found[n] for n in range(len(keys))]
