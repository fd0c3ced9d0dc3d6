"""TPE and Optuna's other samplers, each driving a private study in memory."""

import copy
import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from tuneloop.errors import BadInput, unknown
from tuneloop.optimizers.base import Axis, Observation, Point
from tuneloop.optimizers.generations import Generational, ranking_cost
from tuneloop.optimizers.settings import read_settings

_MakeSampler = Callable[[int], BaseSampler]

_BATCH = 4
_MEMORYLESS = ("TPESampler", "GPSampler", "RandomSampler")
"""These depend on finished trials alone, so a replay need not sample them again."""
_OPTIONS: dict[str, dict[str, Any]] = {
    "TPESampler": {"multivariate": True, "constant_liar": True},
    "QMCSampler": {"scramble": True},
}


class OptunaSampler(Generational):
    """One sampler for the whole study. A replay asks it again, to rebuild whatever it keeps."""

    default_trials = 161

    def __init__(
        self, make: _MakeSampler, axes: tuple[Axis, ...], seed: int, population: int = _BATCH
    ) -> None:
        super().__init__(axes, seed)
        self._population = population
        self._make = make
        # A grid axis is sampled by index.
        self._units = np.where(self.cube.grid > 0, self.cube.grid, 1.0)
        self._space: dict[str, BaseDistribution] = {
            f"x{index}": IntDistribution(0, int(1 / axis.grid + 1e-9))
            if axis.grid
            else FloatDistribution(0.0, 1.0)
            for index, axis in enumerate(axes)
        }
        self._running: list[optuna.Trial] = []
        with _quietly():
            self._study = optuna.create_study(sampler=make(self._library_seed()))

    def _size(self) -> int:
        return self._population

    def _propose(self) -> list[Point]:
        with _quietly():
            self._running = [self._study.ask(self._space) for _ in range(self._population)]
        values = [[trial.params[name] for name in self._space] for trial in self._running]
        return list(np.array(values) * self._units)

    def _learn(self, generation: list[Observation]) -> None:
        if not self._learned:
            self._add(generation[0])
            return
        asked = self._generation()
        for trial, point, observation in zip(self._running, asked, generation, strict=True):
            if np.abs(self.cube.offsets(observation.point, point)).max() < 1e-4:
                with _quietly():
                    self._study.tell(trial, ranking_cost(observation))
            else:  # A sampler without a seed asks for other points in a replay.
                self._study.tell(trial, state=TrialState.FAIL)
                self._add(observation)

    def _add(self, observation: Observation) -> None:
        values = self.cube.snap(observation.point) / self._units
        params = {
            name: round(value) if axis.grid else value
            for name, axis, value in zip(self._space, self.axes, values.tolist(), strict=True)
        }
        self._study.add_trial(
            optuna.trial.create_trial(
                params=params, distributions=self._space, value=ranking_cost(observation)
            )
        )


class MemorylessSampler(OptunaSampler):
    """A fresh sampler for each generation, seeded by its first trial's number."""

    def _propose(self) -> list[Point]:
        with _quietly():
            self._study.sampler = self._make(self._library_seed())
        points = super()._propose()
        # Samplers ignore failed trials, so the study now looks as it does in a replay.
        for trial in self._running:
            self._study.tell(trial, state=TrialState.FAIL)
        return points

    def _learn(self, generation: list[Observation]) -> None:
        for observation in generation:
            self._add(observation)


def from_sampler(
    spec: str | BaseSampler | _MakeSampler,
    axes: tuple[Axis, ...],
    seed: int,
    tolerance: float,
    options: Mapping[str, Any],
) -> OptunaSampler:
    """The optimizer for a sampler's name, a sampler or a function of a seed, if it works here.

    A sampler that is given by name takes the keywords of its class among the `options`.
    """
    kind = OptunaSampler
    keywords: tuple[str, ...] = ()
    if isinstance(spec, str):
        name = "TPESampler" if spec == "tpe" else spec.removeprefix("optuna:")
        make, keywords = _by_name(name, options)
        if name in _MEMORYLESS:
            kind = MemorylessSampler
    else:
        name = getattr(spec, "__name__", type(spec).__name__)
        make = _from_object(spec)
    settings = read_settings(spec, options, keywords)
    try:
        _rehearse(kind(make, axes, seed))
    except (ImportError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise BadInput(
            f"The sampler {name} cannot run here: {str(error).rstrip('.')}. "
            "Choose another optimizer, such as surface, cma-es or tpe."
        ) from error
    optimizer = kind(make, axes, seed, settings.population or _BATCH)
    optimizer.set_tolerance(tolerance, settings.tolerance)
    return optimizer


def _rehearse(optimizer: OptunaSampler) -> None:
    """Get past the random first trials, after which a missing library or a bad space shows."""
    while len(optimizer.observations) < 4 * _BATCH:
        for point in optimizer.ask():
            optimizer.tell(Observation(point, float(point @ point), 0.0))


def _by_name(name: str, options: Mapping[str, Any]) -> tuple[_MakeSampler, tuple[str, ...]]:
    """What makes the sampler, and the keywords that it takes."""
    classes: dict[str, Callable[..., BaseSampler]] = {
        known: found
        for known, found in inspect.getmembers(optuna.samplers, inspect.isclass)
        if issubclass(found, BaseSampler) and not inspect.isabstract(found)
        if known not in ("BruteForceSampler", "GridSampler", "PartialFixedSampler")
    }
    if name not in classes:
        raise unknown("Optuna sampler", name, classes)
    keywords = tuple(key for key in inspect.signature(classes[name]).parameters if key != "seed")
    given = _OPTIONS.get(name, {}) | {key: options[key] for key in keywords if key in options}
    return lambda seed: classes[name](seed=seed, **given), keywords


def _from_object(spec: BaseSampler | _MakeSampler) -> _MakeSampler:
    def make(seed: int) -> BaseSampler:
        if inspect.isclass(spec):
            sampler = cast(Any, spec)(seed=seed)
        else:
            # A copy, because one sampler may be given to several targets.
            sampler = spec(seed) if callable(spec) else copy.deepcopy(spec)
        if not isinstance(sampler, BaseSampler):
            raise TypeError(f"{sampler!r} is not an Optuna sampler")
        return sampler

    return make


@contextmanager
def _quietly() -> Iterator[None]:
    """The private study is no news to the user, and neither are Optuna's experimental options."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
