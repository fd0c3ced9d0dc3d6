"""A connected platform. Every shot goes through here, within the limits, and is counted."""

import copy
import dataclasses
import itertools
import json
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qibolab import (
    AcquisitionType,
    AveragingMode,
    Parameter,
    Parameters,
    Platform,
    PulseSequence,
    Sweeper,
)

from tuneloop import signals
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.drivers import driver_named, recognize_controller
from tuneloop.device.drivers.driver import Call, Driver, Setup
from tuneloop.device.drivers.faults import as_refusal, refusal
from tuneloop.device.drivers.qblox import Qblox
from tuneloop.device.playback.cost import Cost
from tuneloop.device.playback.forecast import Forecast
from tuneloop.device.playback.inspection import Inspector
from tuneloop.errors import BadInput, InstrumentError
from tuneloop.qibolab_internals import Controller
from tuneloop.twin.controller import Twin, find_twin

RETRY_WAITS_S = (0.2, 1.0)
"""A failed call is tried again after each of these."""

Sweepers = Sequence[Sequence[Sweeper]]
Updates = dict[str, dict[str, Any]]
Meter = Callable[[Cost, dict[Target, int]], None]
"""Told the cost of each call, and how many of its shots each target had."""

_log = logging.getLogger(__name__)


class Device:
    """Plays calibrations on a platform without ever changing the platform object."""

    def __init__(self, platform: Platform, calibration: Calibration) -> None:
        self.platform = platform
        self.calibration = calibration
        """The platform as it was opened."""
        self.meter: Meter = lambda cost, shots: None
        controllers = (i for i in platform.instruments.values() if isinstance(i, Controller))
        self._controller = next(controllers, None)
        self._is_twin = isinstance(self._controller, Twin)
        self._adapts = not self._is_twin or recognize_controller(platform) is not None
        """Whether calls are adapted to the driver.

        A bare twin plays them as they are, and the driver's plans only set their price.
        """
        limits = calibration.limits
        self.driver = driver_named(limits.driver or (Qblox.name if self._is_twin else None))
        """The driver that calls are adapted to, or at least priced by."""
        own = {name: getattr(limits, name) for name in vars(self.driver.prices)}
        self.prices = dataclasses.replace(
            self.driver.prices, **{name: ns for name, ns in own.items() if ns is not None}
        )
        self.forecast = Forecast(self.driver.title, simulated=self.twin is not None)

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """Whether a sweeper over these values would run inside one program.

        Any other sweeper plays too, but each of its points costs as much as another sequence,
        or for a frequency or an offset, as another call.
        """
        return self.driver.can_sweep(parameter, values)

    def connect(self) -> None:
        try:
            self.platform.connect()
        except Exception as error:
            # Qibolab would leave the instruments that did answer connected.
            self._release_instruments()
            raise InstrumentError(f"{error}. Check the instruments.") from error

    def close(self) -> None:
        if self.platform.is_connected:
            self._release_instruments()

    def _release_instruments(self) -> None:
        with signals.deferred():
            for name, instrument in self.platform.instruments.items():
                try:
                    instrument.disconnect()
                except Exception as error:  # noqa: BLE001 - the others must still be freed
                    _log.warning("Instrument %s did not disconnect: %s", name, error)
            self.platform.is_connected = False

    @property
    def twin(self) -> Twin | None:
        """The simulator, where it stands in for the instruments."""
        return find_twin(self.platform)

    def reseed(self, seed: Sequence[int]) -> None:
        """Make simulated shot noise repeatable. Hardware is left alone."""
        if (twin := self.twin) is not None:
            twin.reseed(seed)

    def updates(self, calibration: Calibration) -> Updates:
        """The config fields in which `calibration` differs from the platform object."""
        loaded, wanted = self.calibration.document["configs"], calibration.document["configs"]
        if wanted is loaded:
            return {}
        updates = {}
        for name, config in wanted.items():
            old = loaded[name]
            if config is not old and config != old:
                updates[name] = {key: new for key, new in config.items() if new != old.get(key)}
        return updates

    def execute(
        self,
        calibration: Calibration,
        sequences: Sequence[PulseSequence],
        sweepers: Sweepers = (),
        *,
        targets: Sequence[Target],
        shots: int,
        iq: bool = False,
        average: bool = False,
        **options: Any,
    ) -> dict[Any, Any]:
        """Play pulse sequences under `calibration`'s configs; results are by acquisition id."""
        given_updates = list(options.pop("updates", ()))
        updates = [self.updates(calibration), *given_updates]
        for update in given_updates:
            calibration = calibration.with_changes(_as_changes(update))
        inspector = Inspector(calibration, sweepers)
        offsets = (name for update in updates for name, new in update.items() if "offset" in new)
        inspector.check_changes({f"configs.{name}.offset": None for name in offsets})
        pulses = [inspector.check_sequence(sequence) for sequence in sequences]
        acquisition = AcquisitionType.INTEGRATION if iq else AcquisitionType.DISCRIMINATION
        options = {
            "nshots": shots,
            "updates": updates,
            "acquisition_type": acquisition,
            "averaging_mode": AveragingMode.CYCLIC if average else AveragingMode.SINGLESHOT,
        } | options
        return self.send(sequences, pulses, [targets] * len(sequences), sweepers, options)

    def send(
        self,
        sequences: Sequence[PulseSequence],
        pulses: Sequence[int],
        targets: Sequence[Sequence[Target]],
        sweepers: Sweepers,
        options: dict[str, Any],
    ) -> dict[Any, Any]:
        """Play inspected sequences, given each one's pulses and targets, in the least lab time.

        The results are those of `Platform.execute`, whatever the driver needed in its place.

        Raises:
            CannotCompile: The driver cannot play this.
            InstrumentError: The instruments stopped answering.
        """
        relaxation = options.get("relaxation_time")
        pause = self.platform.settings.relaxation_time if relaxation is None else relaxation
        options = options | {"relaxation_time": round(pause)}
        everyone = list(dict.fromkeys(target for group in targets for target in group))
        joins = not (self._is_twin and self._adapts)
        setup = Setup(self.calibration, everyone, self.prices, joins=joins)
        requests = [
            Call(sequences[part], sweepers, options, sources=range(len(sequences))[part])
            for part in _split_into_calls(pulses, self.calibration.limits.max_pulses_per_call)
        ]
        plans = [self.driver.plan(request, setup) for request in requests]
        for plan in plans:
            # A twin that is only priced as Qblox is not held to its limits.
            if plan.refusal and self.calibration.limits.driver:
                raise refusal(self.driver, plan.refusal)
        waits = pause + _swept_duration(sweepers)
        tally = _Tally(pulses, targets, [sequence.duration + waits for sequence in sequences])
        # For each plan, the calls that play, each with those that it is priced as.
        played = []
        for request, plan in zip(requests, plans, strict=True):
            if self._adapts:
                played.append([(call, [call]) for call in plan.calls])
            else:
                played.append([(request, plan.calls)])
        self.forecast.announce(
            sum(self._cost(*call, tally).lab_time for calls in played for call in calls)
        )
        results: dict[Any, Any] = {}
        for plan, calls in zip(plans, played, strict=True):
            answers: dict[Any, Any] = {}
            for call, priced in calls:
                answers |= self._execute_with_retries(call)
                self.meter(self._cost(call, priced, tally), tally.shots_by_target(call))
            results |= plan.gather(answers) if self._adapts else answers
        return results

    def _cost(self, played: Call, priced: Sequence[Call], tally: "_Tally") -> Cost:
        shots = played.shots_per_sequence
        programs, lines = sum(c.programs for c in priced), sum(c.lines for c in priced)
        device_time = shots * sum(tally.periods[source] for source in played.sources)
        overhead = self.prices.overhead(calls=len(priced), programs=programs, lines=lines)
        return Cost(
            shots=shots * len(played.sources),
            calls=1,
            pulses=sum(tally.pulses[source] for source in played.sources),
            device_time=device_time,
            programs=programs,
            lines=lines,
            lab_time=device_time + overhead,
            driver=self.driver.name,
        )

    def _execute_with_retries(self, call: Call) -> dict[Any, Any]:
        sequences = [
            s if isinstance(s, PulseSequence) else PulseSequence(s) for s in call.sequences
        ]
        sweepers = [list(parallel) for parallel in call.sweepers]
        options = {**call.options, "updates": self._typed(call.options.get("updates", ()))}
        waits = iter(RETRY_WAITS_S)
        while True:
            try:
                with self.driver.wrap_call(self._controller) if self._adapts else nullcontext():
                    return dict(self.platform.execute(sequences, sweepers, **options))
            except BadInput:
                raise
            except Exception as error:
                if refused := as_refusal(error, self.driver if self._adapts else Driver()):
                    raise refused from error
                fault = f"{type(error).__name__}: {error}"
                if (wait := next(waits, None)) is None:
                    raise InstrumentError(
                        f"The instruments failed {len(RETRY_WAITS_S) + 1} times in a row "
                        f"({fault}). Check them."
                    ) from error
                _log.warning("The instruments failed (%s); trying again.", fault)
                time.sleep(wait)

    def _typed(self, updates: Sequence[Updates]) -> list[Updates]:
        """Updates with filters and arrays as objects. Qibolab would pass their JSON on as it is."""

        def typed(name: str, fields: dict[str, Any]) -> dict[str, Any]:
            if not any(isinstance(value, list | dict | str) for value in fields.values()):
                return fields
            config = self.platform.config(name)
            checked = type(config).model_validate(dict(config) | fields)
            return {field: getattr(checked, field) for field in fields}

        return [{name: typed(name, fields) for name, fields in each.items()} for each in updates]

    def platform_for(
        self, calibration: Calibration, target: Target, permit: Callable[[int], None]
    ) -> Platform:
        """A stand-in platform with `calibration`'s values, for code that plays by itself.

        `permit` sees each call's shots first, and may raise.
        """
        stand_in: Any = copy.copy(self.platform)
        stand_in.parameters = Parameters.model_validate_json(json.dumps(calibration.parameters()))

        def execute(sequences: Any, sweepers: Any = None, **options: Any) -> dict[Any, Any]:
            shots = options.pop("nshots", None) or stand_in.settings.nshots
            sweepers = sweepers or []
            permit(shots * len(sequences) * math.prod(min(map(len, p)) for p in sweepers))
            # The caller may have updated its stand-in since.
            configs = stand_in.parameters.model_dump(mode="json", include={"configs"})
            played = calibration.with_changes(configs)
            return self.execute(
                played, sequences, sweepers, targets=[target], shots=shots, **options
            )

        stand_in.execute = execute
        stand_in.connect = stand_in.disconnect = lambda: None
        platform: Platform = stand_in
        return platform


class _Tally(NamedTuple):
    """What is counted of each requested sequence."""

    pulses: Sequence[int]
    targets: Sequence[Sequence[Target]]
    periods: Sequence[float]
    """The time in ns from one shot to the next."""

    def shots_by_target(self, call: Call) -> dict[Target, int]:
        sequences = Counter(target for source in call.sources for target in self.targets[source])
        return {target: count * call.shots_per_sequence for target, count in sequences.items()}


def _as_changes(updates: Updates) -> dict[str, Any]:
    """Qibolab's updates of configs, as new values by path."""
    return {
        f"configs.{name}.{field}": value
        for name, fields in updates.items()
        for field, value in fields.items()
    }


def _split_into_calls(pulses: Sequence[int], most: int) -> list[slice]:
    """Consecutive sequences with at most `most` pulses together. A longer one plays alone."""
    starts, total = [0], 0
    for index, count in enumerate(pulses):
        if total + count > most and index > starts[-1]:
            starts.append(index)
            total = 0
        total += count
    return [slice(start, end) for start, end in itertools.pairwise([*starts, len(pulses)])]


def _swept_duration(sweepers: Sweepers) -> float:
    """The mean time (ns) that duration sweeps add to a sequence."""
    total = 0.0
    for parallel in sweepers:
        added = [
            float(np.mean(np.asarray(sweeper.values))) - sweeper.pulses[0].duration
            for sweeper in parallel
            if sweeper.pulses and sweeper.parameter.name.startswith("duration")
        ]
        total += max(added, default=0.0)
    return total
