"""The raw data of one target: a table with a row per point, as in a CSV file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tuneloop.analysis.curves.least_squares import Array
from tuneloop.analysis.readout.iq_plane import Complex, project
from tuneloop.errors import BadInput, NoEstimate

READINGS = {"probability": "", "i": "V", "q": "V", "signal": "V", "phase": "rad"}
"""The columns that hold what was read, with their units. Any other column is a swept axis."""
POPULATION, POPULATION_ERROR = "population", "population_error"
"""Columns that are worked out from the readings for the figures. No fit depends on them."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """A protocol's data as a table: what was swept, and what was read at each point.

    `sweep["delay"]` is a column. The readings are in `probability`, in `i` and `q`, or in `signal`.

    Attributes:
        columns: Arrays of equal length by name, in ns, Hz and rad.

    Examples:
        >>> sweep = Sweep.on_grid([[0.9, 0.5], [0.8, 0.4]], offset=[0, 1e6], delay=[0, 500])
        >>> sweep.where(offset=1e6)["probability"].tolist()
        [0.8, 0.4]
    """

    columns: Mapping[str, Array]
    notes: tuple[str, ...] = ()
    """Sentences for the verdict on how it was taken: earlier sweeps, or a limit that cut it."""

    @classmethod
    def on_grid(cls, readings: ArrayLike, **axes: ArrayLike) -> "Sweep":
        """Lay out `readings`, which have one dimension per axis: complex IQ, or probabilities."""
        grids = np.meshgrid(*(np.asarray(a, dtype=float) for a in axes.values()), indexing="ij")
        values = np.asarray(readings).reshape(grids[0].size)
        columns = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
        if np.iscomplexobj(values):
            return cls(columns | {"i": values.real, "q": values.imag})
        return cls(columns | {"probability": values.astype(float)})

    @classmethod
    def of_counts(cls, counts: ArrayLike, **constants: float) -> "Sweep":
        """An `Experiment`'s answer, in the columns `program`, `outcome` and `counts`."""
        table = np.asarray(counts, dtype=float)
        program, outcome = np.indices(table.shape, dtype=float).reshape(2, -1)
        fixed = {name: np.full(table.size, float(value)) for name, value in constants.items()}
        return cls(fixed | {"program": program, "outcome": outcome, "counts": table.ravel()})

    @classmethod
    def joined(cls, *parts: "Sweep") -> "Sweep":
        """The rows of several sweeps with the same columns."""
        return cls({name: np.concatenate([p[name] for p in parts]) for name in parts[0].columns})

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise BadInput(self._lacks(f"a column named {name!r}"))
        return self.columns[name]

    def _lacks(self, what: str) -> str:
        return f"This fit needs {what}, but the data has only: {', '.join(self.columns)}."

    def where(self, **values: float) -> "Sweep":
        """The rows in which the named columns have these values."""
        rows = np.all([self[name] == value for name, value in values.items()], axis=0)
        if not rows.any():
            wanted = " and ".join(f"{name} {value:g}" for name, value in values.items())
            raise NoEstimate(f"the data has no row with {wanted}")
        return self.rows(rows)

    def rows(self, chosen: Any) -> "Sweep":
        """The rows that a mask, a slice or a list of positions picks."""
        return Sweep({name: column[chosen] for name, column in self.columns.items()}, self.notes)

    def with_columns(self, **added: Array) -> "Sweep":
        return Sweep({**self.columns, **added}, self.notes)

    @property
    def counts(self) -> Array:
        """The table that `of_counts` was given."""
        places = [np.unique(self[name], return_inverse=True) for name in ("program", "outcome")]
        shape = tuple(len(labels) for labels, _ in places)
        if shape[0] * shape[1] != len(self["counts"]) or self["counts"].min() < 0:
            raise NoEstimate("the data does not have one count for each program and outcome")
        table = np.zeros(shape)
        table[places[0][1], places[1][1]] = self["counts"]
        return table

    @property
    def readings(self) -> NDArray[Any]:
        """What was read at each point: complex where both quadratures are known."""
        if "probability" in self:
            return self["probability"]
        if "i" in self or "q" in self:
            return self["i"] + 1j * self["q"]
        if "signal" not in self:
            raise BadInput(self._lacks("a column 'probability' or 'signal', or 'i' and 'q'"))
        return self["signal"] * np.exp(1j * self["phase"]) if "phase" in self else self["signal"]

    @property
    def iq(self) -> Complex:
        """The points in the IQ plane, for a fit that cannot do without them."""
        if not np.iscomplexobj(self.readings):
            raise BadInput(self._lacks("the columns 'i' and 'q', or 'signal' and 'phase'"))
        return self.readings

    @property
    def signal(self) -> Array:
        """One real number per point: the probability, or IQ along its informative axis."""
        return project(self.readings)

    @property
    def magnitude(self) -> Array:
        """The distance from the origin of the IQ plane, in which a resonator shows."""
        if not np.iscomplexobj(self.readings) and (self.readings < 0).any():
            raise BadInput(
                "A magnitude cannot be negative. If it is in decibels, name the column "
                "'signal (dB)'."
            )
        return np.asarray(np.abs(self.readings), dtype=float)
