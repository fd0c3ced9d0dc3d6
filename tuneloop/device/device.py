"""A connected platform. Every shot goes through here, within the limits, and is counted."""

import copy
import json
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from qibolab import AcquisitionType, AveragingMode, Parameters, Platform, PulseSequence, Sweeper

from tuneloop import signals
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.cost import Cost
from tuneloop.device.drivers import driver_of
from tuneloop.device.inspection import Inspector
from tuneloop.errors import BadInput, InstrumentError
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
        return {
            name: {
                field: value for field, value in config.items() if value != loaded[name].get(field)
            }
            for name, config in (wanted.items() if wanted is not loaded else ())
            if config is not loaded[name] and config != loaded[name]
        }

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
        updates = [self.updates(calibration), *options.pop("updates", ())]
        for update in updates[1:]:
            calibration = calibration.with_changes(
                {
                    f"configs.{n}.{key}": v
                    for n, fields in update.items()
                    for key, v in fields.items()
                }
            )
        inspector = Inspector(calibration, sweepers)
        offsets = (name for update in updates for name, new in update.items() if "offset" in new)
        inspector.check_changes({f"configs.{name}.offset": None for name in offsets})
        pulses = [inspector.check_sequence(sequence) for sequence in sequences]
        options = {
            "nshots": shots,
            "updates": updates,
            "acquisition_type": AcquisitionType.INTEGRATION
            if iq
            else AcquisitionType.DISCRIMINATION,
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
        """Play inspected sequences, given each one's pulses and targets, in the fewest calls."""
        results: dict[Any, Any] = {}
        points = math.prod(min(map(len, parallel)) for parallel in sweepers)
        shots = options["nshots"] * points
        relaxation = options.get("relaxation_time")
        pause = self.platform.settings.relaxation_time if relaxation is None else relaxation
        prepare, settled = driver_of(self.platform).prepare, options | {"relaxation_time": pause}
        pause += _swept_duration(sweepers)
        for call in _calls(pulses, self.calibration.limits.max_pulses_per_call):
            prepared = prepare(list(sequences[call]), sweepers, settled)
            results |= self._with_retries(prepared, sweepers, options)
            shares: dict[Target, int] = {}
            for target in (target for group in targets[call] for target in group):
                shares[target] = shares.get(target, 0) + shots
            cost = Cost(
                shots=shots * len(sequences[call]),
                calls=1,
                pulses=sum(pulses[call]),
                device_time=shots * sum(sequence.duration + pause for sequence in sequences[call]),
            )
            self.meter(cost, shares)
        return results

    def _with_retries(
        self, sequences: list[PulseSequence], sweepers: Sweepers, options: dict[str, Any]
    ) -> dict[Any, Any]:
        waits = iter(RETRY_WAITS_S)
        while True:
            try:
                return dict(
                    self.platform.execute(sequences, [list(p) for p in sweepers], **options)
                )
            except BadInput:
                raise
            except Exception as error:
                fault = f"{type(error).__name__}: {error}"
                if (wait := next(waits, None)) is None:
                    raise InstrumentError(
                        f"The instruments failed {len(RETRY_WAITS_S) + 1} times in a row "
                        f"({fault}). Check them."
                    ) from error
                _log.warning("The instruments failed (%s); trying again.", fault)
                time.sleep(wait)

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


def _calls(pulses: Sequence[int], most: int) -> list[slice]:
    starts, total = [0], 0
    for index, count in enumerate(pulses):
        if total + count > most and index > starts[-1]:
            starts.append(index)
            total = 0
        total += count
    return [slice(a, b) for a, b in zip(starts, [*starts[1:], len(pulses)], strict=True)]


def _swept_duration(sweepers: Sweepers) -> float:
    """The mean time (ns) that duration sweeps add to a sequence."""
    return sum(
        max(
            (
                float(np.mean(np.asarray(sweeper.values))) - sweeper.pulses[0].duration
                for sweeper in parallel
                if sweeper.pulses and sweeper.parameter.name.startswith("duration")
            ),
            default=0.0,
        )
        for parallel in sweepers
    )
