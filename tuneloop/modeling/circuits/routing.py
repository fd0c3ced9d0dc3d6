"""Moves qubits next to each other with the fewest SWAPs.

A circuit here has at most six qubits, which can stand in 720 orders, so the best route is found
exactly. Qibo's routers are heuristics for larger chips, and Sabre fails on a circuit with a delay.
"""

import itertools
from collections.abc import Sequence

import numpy as np

Edge = tuple[int, int]
_STAYED = -1


def plan_swaps(count: int, edges: Sequence[Edge], meetings: Sequence[Edge]) -> list[list[Edge]]:
    """For each two-qubit gate in turn, the SWAPs to play before it.

    Args:
        count: How many places there are. Qubit n starts at place n.
        edges: The pairs of places that have a native gate. A path must link each gate's qubits.
        meetings: The two qubits of each gate.
    """
    adjacent = np.zeros((count, count), dtype=bool)
    for first, second in edges:
        adjacent[first, second] = adjacent[second, first] = True
    if all(adjacent[meeting] for meeting in meetings):
        return [[] for _ in meetings]
    layouts = list(itertools.permutations(range(count)))  # The place of each qubit.
    numbers = {layout: number for number, layout in enumerate(layouts)}
    after_swap = np.array([[numbers[swap_places(own, edge)] for own in layouts] for edge in edges])
    places, every = np.array(layouts), np.arange(len(layouts))

    swaps = np.where(every == 0, 0.0, np.inf)  # The fewest that lead to each layout.
    last_edges = np.full((len(meetings), len(layouts)), _STAYED, dtype=np.int8)
    for last_edge, (first, second) in zip(last_edges, meetings, strict=True):
        while True:
            best_edge = swaps[after_swap].argmin(axis=0)
            by_swap = swaps[after_swap[best_edge, every]] + 1
            if not (better := by_swap < swaps).any():
                break
            swaps[better], last_edge[better] = by_swap[better], best_edge[better]
        swaps[~adjacent[places[:, first], places[:, second]]] = np.inf

    layout, plan = int(swaps.argmin()), []
    for last_edge in last_edges[::-1]:
        backwards = []
        while (edge := last_edge[layout]) != _STAYED:
            backwards.append(edges[edge])
            layout = after_swap[edge, layout]
        plan.append(backwards[::-1])
    return plan[::-1]


def swap_places(layout: Sequence[int], edge: Edge) -> tuple[int, ...]:
    """The place of each qubit after a SWAP between two places."""
    other = {edge[0]: edge[1], edge[1]: edge[0]}
    return tuple(other.get(place, place) for place in layout)
