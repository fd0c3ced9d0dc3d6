"""The chip at rest at one set of flux offsets: dressed frequencies, ZZ and mixing."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tuneloop.twin.model import Model
from tuneloop.twin.physics.arrays import Array
from tuneloop.twin.physics.hamiltonian import (
    RAD_PER_NS,
    Mode,
    eigenstates,
    exchange,
    frequency_at,
    ladder_energies,
    mode_of,
)

# Neighbours that share more of their eigenstates than this are driven and read out as one system.
_MIXED = 0.02
_SERIALS = itertools.count()


@dataclass
class IdleTransmon:
    """One transmon at rest, as its neighbours leave it. Frequencies are in Hz."""

    volts: float
    """Distance from the sweet spot, crosstalk included."""
    frequency: float
    anharmonicity: float
    slow_noise: float
    drive_scale: float = 1.0


@dataclass(frozen=True)
class Link:
    """What one coupling does at rest. Frequencies are in Hz."""

    shifts: Mapping[str, tuple[float, float]]
    """The change of each member's frequency and anharmonicity."""
    conditional: Array
    """The energy of each joint level beyond the sum of its members' own."""
    zz: float
    mixed: bool


class Bias:
    """A model at given flux offsets. Lines without an offset sit at their sweet spot."""

    def __init__(self, model: Model, offsets: Mapping[str, float]) -> None:
        self.model = model
        self.serial = next(_SERIALS)
        """Stands for this bias in a cache without keeping it alive."""
        self.transmons = model.transmons
        away = {name: volts - self.transmons[name].sweetspot for name, volts in offsets.items()}
        self.resting: dict[str, IdleTransmon] = {}
        for name, transmon in self.transmons.items():
            volts = away.get(name, 0.0)
            volts += sum(part * away.get(other, 0.0) for other, part in transmon.crosstalk.items())
            below, here, above = frequency_at(transmon, volts + np.array([-1e-6, 0, 1e-6])).tolist()
            per_quantum = (above - below) / 2e-6 / (transmon.flux_per_volt or 1)
            noise = math.hypot(transmon.slow_noise, transmon.flux_noise * per_quantum)
            self.resting[name] = IdleTransmon(volts, here, transmon.anharmonicity, noise)
        self.bare = {name: resting.frequency for name, resting in self.resting.items()}
        self.links = {pair: self._dress(pair) for pair in model.couplings}

    def mode(self, name: str) -> Mode:
        return mode_of(self.transmons[name], self.resting[name].anharmonicity)

    def levels(self, names: Sequence[str]) -> tuple[int, ...]:
        return tuple(self.transmons[name].levels for name in names)

    def has_strong_zz(self, name: str) -> bool:
        """Whether ZZ with some neighbour is above the model's floor."""
        own = (link for link in self.links.values() if name in link.shifts)
        return any(abs(link.zz) > self.model.zz_floor for link in own)

    def _dress(self, pair: str) -> Link:
        """Diagonalize one coupling alone, and add its shifts to its members."""
        names = self.model.members(pair)
        levels = self.levels(names)
        bare = np.array([(self.bare[name], self.transmons[name].anharmonicity) for name in names])
        uncoupled = np.diag(ladder_energies(levels, *bare.T))
        energies, vectors = eigenstates(
            uncoupled + exchange(self.model, names, [pair]) / RAD_PER_NS
        )
        single = [math.prod(levels[k + 1 :]) for k in range(len(names))]
        dressed = bare.copy()
        for k, name in enumerate(names):
            dressed[k, 0] = energies[single[k]]
            if levels[k] > 2:
                dressed[k, 1] = energies[2 * single[k]] - 2 * energies[single[k]]
            resting = self.resting[name]
            resting.frequency += float(dressed[k, 0] - bare[k, 0])
            resting.anharmonicity += float(dressed[k, 1] - bare[k, 1])
            resting.drive_scale *= float(vectors[single[k], single[k]])
        conditional = energies - ladder_energies(levels, *dressed.T)
        both = single[0] + single[1]
        doubles = [2 * single[k] for k in (0, 1) if levels[k] > 2]
        mixing = max(vectors[single[0], single[1]] ** 2, (vectors[doubles, both] ** 2).sum())
        shifts = dict(zip(names, map(tuple, dressed - bare), strict=True))
        return Link(shifts, conditional.reshape(levels), conditional[both], mixing > _MIXED)

    def conditional_energies(self, names: Sequence[str], pairs: Sequence[str]) -> Array:
        """ZZ and its like in rad/ns, for each joint level of `names`."""
        numbers = np.indices(self.levels(names)).reshape(len(names), -1)
        total = np.zeros(numbers.shape[1])
        for pair in pairs:
            members = tuple(numbers[names.index(name)] for name in self.model.members(pair))
            total += self.links[pair].conditional[members]
        return RAD_PER_NS * total

    def hamiltonian(self, names: Sequence[str], pairs: Sequence[str]) -> Array:
        """The laboratory-frame Hamiltonian of `names`. Couplings not in `pairs` only shift them."""
        own = np.array([(self.resting[n].frequency, self.resting[n].anharmonicity) for n in names])
        for pair in pairs:
            for name, shift in self.links[pair].shifts.items():
                own[names.index(name)] -= shift
        energies = RAD_PER_NS * ladder_energies(self.levels(names), *own.T)
        return np.asarray(np.diag(energies) + exchange(self.model, names, pairs))

    def energies(self, names: Sequence[str], pairs: Sequence[str]) -> Array:
        """The energy of each joint eigenstate in rad/ns, as idle evolution has it."""
        own = np.array([(self.resting[n].frequency, self.resting[n].anharmonicity) for n in names])
        ladders = RAD_PER_NS * ladder_energies(self.levels(names), *own.T)
        return np.asarray(ladders + self.conditional_energies(names, pairs))


def bias_of(model: Model, offsets: Sequence[Mapping[str, float]]) -> list[Bias]:
    """The chip at each set of offsets; recent ones are remembered by value."""
    text = model.model_dump_json()
    return [_remembered(text, tuple(sorted(each.items()))) for each in offsets]


@lru_cache(maxsize=8)
def _parsed(text: str) -> Model:
    return Model.model_validate_json(text)


@lru_cache(maxsize=128)
def _remembered(text: str, offsets: tuple[tuple[str, float], ...]) -> Bias:
    return Bias(_parsed(text), dict(offsets))
