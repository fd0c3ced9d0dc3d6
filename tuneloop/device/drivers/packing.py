"""Groups sequences into programs, as an instrument's memories allow."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

Memory = tuple[str, str]
"""A channel, or "" for what all channels share, and the name of one of its memories."""


@dataclass
class Load:
    """What one sequence, or a program of several, takes up."""

    used: Counter[Memory] = field(default_factory=Counter)
    stored: dict[Hashable, Mapping[Memory, int]] = field(default_factory=dict)
    """What is stored once however many sequences use it, such as a waveform."""
    windows: dict[str, float] = field(default_factory=dict)
    """The length of each channel's acquisitions in ns. A program can have only one."""

    def total(self) -> Counter[Memory]:
        total = Counter(self.used)
        for sizes in self.stored.values():
            total.update(sizes)
        return total

    def overflow(self, capacity: Mapping[str, float]) -> tuple[Memory, int] | None:
        """The first memory that is too small, and how much of it would be needed."""
        needs = self.total().items()
        return next((need for need in needs if need[1] > capacity.get(need[0][1], need[1])), None)


def pack(loads: Sequence[Load], capacity: Mapping[str, float]) -> list[list[int]]:
    """The numbers of the sequences in each program.

    They stay in order, but that those with other acquisition lengths go to other programs.
    """
    programs: list[_Program] = []
    unfilled: list[_Program] = []
    for number, load in enumerate(loads):
        program = next((each for each in unfilled if each.agrees_with(load)), None)
        if program is None or not program.take(number, load, capacity):
            unfilled = [each for each in unfilled if each is not program]
            program = _Program()
            program.take(number, load, {})
            programs.append(program)
            unfilled.append(program)
    return [program.members for program in programs]


class _Program:
    def __init__(self) -> None:
        self.members: list[int] = []
        self._used: Counter[Memory] = Counter()
        self._stored: set[Hashable] = set()
        self._windows: dict[str, float] = {}

    def agrees_with(self, load: Load) -> bool:
        return all(self._windows.get(name, ns) == ns for name, ns in load.windows.items())

    def take(self, number: int, load: Load, capacity: Mapping[str, float]) -> bool:
        """Add a sequence if there is room. After one refusal, offer no more."""
        self._used.update(load.used)
        for key in load.stored.keys() - self._stored:
            self._used.update(load.stored[key])
        if any(used > capacity.get(memory, used) for (_, memory), used in self._used.items()):
            return False
        self._stored.update(load.stored)
        self._windows |= load.windows
        self.members.append(number)
        return True
