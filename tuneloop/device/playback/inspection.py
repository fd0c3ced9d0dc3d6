"""Holds pulses, sweeps and candidates to the limits, before anything plays."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import ValidationError
from qibolab import Delay, Pulse, PulseSequence, Readout, Sweeper

from tuneloop.device import paths
from tuneloop.device.calibration import Calibration, Changes
from tuneloop.device.channel_ranges import frequency_range, largest_offset
from tuneloop.device.drivers import driver_named
from tuneloop.device.limits import LIMITS_FILE, LimitExceeded

_SLACK = 1e-9
"""Lets a value that rounding has put just beyond a limit pass."""


class Inspector:
    """Checks against one calibration's limits. Each distinct pulse is checked once."""

    def __init__(self, calibration: Calibration, sweepers: Sequence[Sequence[Sweeper]] = ()):
        self._calibration = calibration
        self._limits = calibration.limits
        self._configs = calibration.document["configs"]
        elements = (*calibration.qubits.values(), *calibration.couplers.values())
        self._flux_lines = {element.flux for element in elements}
        driver = driver_named(self._limits.driver)
        self._pads = calibration.grid <= driver.pads_to
        """Whether the driver's layer moves pulses and delays onto the instruments' clock."""
        self._swept: dict[tuple[Any, str], Any] = {}
        # Holds each element, so that its id cannot be reused while it stands here.
        self._seen: dict[int, tuple[str, Any]] = {}
        for sweeper in (sweeper for parallel in sweepers for sweeper in parallel):
            name = sweeper.parameter.name.removesuffix("_interpolated")
            for owner in [*(pulse.id for pulse in sweeper.pulses or ()), *(sweeper.channels or ())]:
                self._swept[owner, name] = np.asarray(sweeper.values)
            if name == "frequency" and np.min(sweeper.values) <= 0:
                raise LimitExceeded(
                    f"A frequency sweep reaches {np.min(sweeper.values):g} Hz. "
                    "A bare number is in Hz: add a unit, as in 7.6 GHz."
                )
            for channel in sweeper.channels or ():
                self._check_setting(channel, name)

    def check_sequence(self, sequence: PulseSequence) -> int:
        """Raise `LimitExceeded`, or return the number of drive and flux pulses."""
        pulses: Counter[str] = Counter()
        elements = dict(zip(map(id, sequence.data), sequence.data, strict=True))
        for key, count in Counter(map(id, sequence.data)).items():
            channel, element = elements[key]
            if key not in self._seen:
                self._check_element(channel, element)
                self._seen[key] = elements[key]
            if type(element) is Pulse:
                pulses[channel] += count
        most, total = max(pulses.values(), default=0), sum(pulses.values())
        for count, name in ((most, "max_pulses_per_sequence"), (total, "max_pulses_per_call")):
            if count > getattr(self._limits, name):
                raise LimitExceeded(
                    f"A sequence has {count:,} pulses, over {name} "
                    f"({getattr(self._limits, name):,}). Use a smaller depth."
                )
        return total

    def check_changes(self, changes: Changes) -> None:
        """Check what `changes`, which this calibration already has, did to natives and configs."""
        for path, value in changes.items():
            for keys in self._checkable(paths.split(self._calibration.document, path)):
                if keys[0] == "configs":
                    self._check_setting(str(keys[1]), str(keys[2]))
                    continue
                stored = self._calibration.get(".".join(map(str, keys)))
                try:
                    ((channel, element),) = PulseSequence.load([stored])
                except ValidationError as error:
                    problem = error.errors()[0]["msg"]
                    raise LimitExceeded(
                        f"Qibolab refuses {value!r:.60} at {path}: {problem}."
                    ) from None
                self._check_peak(channel, element)
                if path.endswith(".duration") and not (self._pads and value >= 0):
                    self._check_durations(channel, [value], isinstance(element, Delay))

    def _checkable(self, keys: paths.Keys) -> Iterator[paths.Keys]:
        """The settings and native elements that a path leads into, or that lie under it."""
        depth = {"configs": 3, "native_gates": 5}.get(str(keys[0]))
        if depth is not None and len(keys) < depth:
            for key, _ in paths.children(self._calibration.get(".".join(map(str, keys)))):
                yield from self._checkable((*keys, key))
        elif depth == 5 or (depth == 3 and self._is_limited(str(keys[1]), str(keys[2]))):
            yield keys[:depth]

    def _is_limited(self, channel: str, setting: str) -> bool:
        if setting == "frequency":
            return channel in self._calibration.oscillators
        return setting == "offset" and channel in self._flux_lines

    def _check_setting(self, channel: str, setting: str) -> None:
        """Check a channel's offset or frequency, at every value that a sweep gives it."""
        values = self._swept.get((channel, setting), self._configs.get(channel, {}).get(setting))
        if setting == "offset":
            self._check_flux(channel, 0.0, 0.0)
            reached, limit = np.abs(values).max(), largest_offset(self._calibration, channel)
            if reached > limit + _SLACK:
                raise LimitExceeded(
                    f"The offset of {channel} would reach {reached:.4g}, past the output's range "
                    f"(max_offset, {limit:g}). Use a smaller span or another centre, or raise it "
                    f"in {LIMITS_FILE} if the output goes further."
                )
        elif setting == "frequency":
            low, high = frequency_range(self._calibration, channel)
            centre = (low + high) / 2
            if np.min(values) < low or np.max(values) > high:
                raise LimitExceeded(
                    f"The frequency of {channel} would be "
                    f"{np.abs(np.subtract(values, centre)).max() / 1e6:.4g} MHz from its "
                    f"oscillator, over max_intermediate_frequency ({(high - centre) / 1e6:g} MHz). "
                    f"Use a smaller span, or move {self._calibration.oscillators[channel]}."
                )

    def _check_element(self, channel: str, element: Any) -> None:
        if isinstance(element, Pulse | Delay):
            durations = self._swept.get((element.id, "duration"), [element.duration])
            fixed = (element.id, "duration") not in self._swept
            if not (self._pads and fixed and 0 <= element.duration < math.inf):
                self._check_durations(channel, durations, isinstance(element, Delay))
        self._check_peak(channel, element)

    def _check_durations(self, channel: str, durations: Iterable[float], delay: bool) -> None:
        grid = self._calibration.grid
        shortest = self._limits.min_delay if delay else 0.0
        for duration in durations:
            if not 0 <= duration < math.inf or 0 < duration < shortest - _SLACK:
                raise LimitExceeded(
                    f"{duration:g} ns on {channel} is too short. Use at least {shortest:g} ns."
                )
            if abs(math.remainder(duration, grid)) > 1e-6:
                raise LimitExceeded(
                    f"{duration:g} ns on {channel} is off the grid. Use a multiple of {grid:g} ns."
                )

    def _check_peak(self, channel: str, element: Any) -> None:
        pulse = element.probe if isinstance(element, Readout) else element
        if not isinstance(pulse, Pulse):
            return
        owners = (pulse.id, element.id)
        swept = [self._swept[key] for o in owners if (key := (o, "amplitude")) in self._swept]
        duration = np.max(self._swept.get((pulse.id, "duration"), pulse.duration))
        try:
            extremes = _extremes(pulse.envelope, int(duration * self._calibration.sampling_rate))
        except (AssertionError, ValueError) as error:
            raise LimitExceeded(
                f"A {pulse.envelope.kind} pulse on {channel} cannot last {duration:g} ns "
                f"({error or 'its samples do not fit'}). Use a duration that suits its shape."
            ) from None
        reached = np.outer(swept[0] if swept else pulse.amplitude, extremes)
        if channel in self._flux_lines and "offset" in self._configs.get(channel, ()):
            self._check_flux(channel, reached.min(), reached.max())
        else:
            self._check_bound(channel, np.abs(reached).max(), "max_amplitude")

    def _check_flux(self, channel: str, lowest: float, highest: float) -> None:
        offsets = self._swept.get((channel, "offset"), self._configs[channel]["offset"])
        peak = np.abs(np.add.outer(offsets, [lowest, highest])).max()
        self._check_bound(channel, peak, "max_flux")

    def _check_bound(self, channel: str, peak: float, name: str) -> None:
        limit = getattr(self._limits, name)
        if not peak <= limit + _SLACK:
            source = f" in {LIMITS_FILE}" if limit != 1 else ""
            in_volts = name == "max_flux" and limit == 1
            raising = f", or raise it in {LIMITS_FILE} if the output goes further" * in_volts
            raise LimitExceeded(
                f"The waveform on {channel} would peak at {peak:.4g}, over {name} "
                f"({limit:g}{source}). Use a smaller amplitude{raising}."
            )


@lru_cache(maxsize=1024)
def _extremes(envelope: Any, samples: int) -> tuple[float, float]:
    waveform = np.real(envelope.envelopes(samples))
    return float(waveform.min(initial=0.0)), float(waveform.max(initial=0.0))
