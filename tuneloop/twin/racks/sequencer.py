"""Runs a Q1ASM program for one shot on q1simulator's processor, and records its outputs."""

import contextlib
import io
import logging
import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from tuneloop.twin.racks.replay import Output, Waveform

FULL_SCALE = 2**15 - 1
"""The gain or offset that Qibolab's driver sets for an amplitude of 1."""
_PHASE_STEPS = 10**9
_SHORTEST_WAIT_NS, _LONGEST_WAIT_NS = 4, 2**16 - 1
_HEAD_START_NS = 1000
"""The processor fills its queue while the sequencers wait for each other."""
_SHOTS_COUNTER = re.compile(r"\d+(?=,R\d+\s+# init shots counter)")
_SILENCE = Waveform(np.zeros(1), np.zeros(1), 1)


class SequencerFault(ValueError):
    """A program that assembles, but that a sequencer would not play as it is meant."""


@dataclass
class Pass:
    """What a sequencer did between two synchronizations: one point of its sweeps."""

    frequency: float | None
    """Of the numerical oscillator, in Hz, if the program has set it."""
    offset: float | None
    outputs: list[Output] = field(default_factory=list)
    bins: list[tuple[int, int]] = field(default_factory=list)
    """For each acquisition, its index and its bin."""
    duration: int = 0
    """In ns."""


@cache
def _processor_class() -> Any:
    """q1simulator's `Q1Core`, imported around the package's `__init__`, which needs Qt."""
    installed = find_spec("q1simulator")
    assert installed is not None
    spec = ModuleSpec("q1simulator_without_qt", None, is_package=True)
    spec.submodule_search_locations = installed.submodule_search_locations
    sys.modules[spec.name] = module_from_spec(spec)
    # Its faults are raised as errors here.
    logging.getLogger(spec.name).setLevel(logging.CRITICAL)
    return import_module(f"{spec.name}.q1core").Q1Core


def run_program(channel: str, upload: Mapping[str, Any], *, strict: bool) -> list[Pass]:
    """Run the first shot of an upload: a program with its waveforms, as the driver sends them.

    Without `strict`, a register may be read right after it is written, and holds the new value.
    """
    program, counters = _SHOTS_COUNTER.subn("1", upload["program"])
    assert counters == 1, "the driver's programs have one loop over shots"
    recorder = _Recorder(channel, upload["waveforms"])
    processor = _processor_class()(channel, recorder, True, recorder)
    processor.max_core_cycles = math.inf
    if not strict:
        processor._set_register = processor.R.__setitem__
    with contextlib.redirect_stdout(io.StringIO()) as said:
        try:
            processor.load(program)
            processor.run()
        except Exception as error:
            raise SequencerFault(f"The sequencer of {channel} stopped: {error}") from error
    if processor.errors:
        fault = said.getvalue().rpartition(f"{channel}: ")[2].partition(" (")[0]
        raise SequencerFault(f"The sequencer of {channel} stopped: {fault}")
    for each in recorder.passes:
        each.outputs = [out for out in each.outputs if out.window or out.waveform is not _SILENCE]
    return recorder.passes


class _Recorder:
    """Stands in for q1simulator's renderer, which would compute every sample of every wait.

    The methods are the instructions that Qibolab's driver uses. Settings are latched: they take
    effect at the next `upd_param`, `play` or `acquire`.
    """

    def __init__(self, channel: str, waveforms: Mapping[str, Any]) -> None:
        self.time = _HEAD_START_NS
        self.passes: list[Pass] = []
        self._channel = channel
        self._samples = {each["index"]: np.array(each["data"]) for each in waveforms.values()}
        self._waveforms: dict[tuple[int, int], Waveform] = {}
        self._origin = self._busy_until = self._phase = self._phase_step = 0
        self._resets_phase = False
        self._gain = 1.0
        self._frequency: float | None = None
        self._offset: float | None = None

    def set_freq(self, quarter_hertz: int) -> None:
        self._frequency = ((int(quarter_hertz) + 2**31) % 2**32 - 2**31) / 4

    def set_awg_offs(self, offset: int, _: int) -> None:
        self._offset = int(offset) / FULL_SCALE

    def set_awg_gain(self, gain: int, _: int) -> None:
        self._gain = int(gain) / FULL_SCALE

    def set_ph_delta(self, steps: int) -> None:
        self._phase_step = int(steps)

    def reset_ph(self) -> None:
        self._resets_phase = True

    def wait(self, duration: int) -> None:
        if not _SHORTEST_WAIT_NS <= duration <= _LONGEST_WAIT_NS:
            raise SequencerFault(
                f"a wait of {duration} ns is outside {_SHORTEST_WAIT_NS} to {_LONGEST_WAIT_NS} ns"
            )
        self.time += int(duration)
        if self.passes:
            self.passes[-1].duration = self.time - self._origin

    def upd_param(self, duration: int) -> None:
        self._latch()
        self.wait(duration)

    def wait_sync(self, duration: int) -> None:
        self.wait(duration)
        self._origin = self.time
        self.passes.append(Pass(self._frequency, self._offset))

    def play(self, first: int, second: int, duration: int) -> None:
        self._latch()
        waveform = self._waveform(int(first), int(second))
        silent = waveform is _SILENCE
        if self.time < self._busy_until:
            raise SequencerFault("a waveform is cut short by the next one")
        self._busy_until = self.time + (0 if silent else int(waveform.duration))
        phase = math.tau * self._phase / _PHASE_STEPS
        output = Output(self.time - self._origin, self._channel, waveform, self._gain, phase)
        self.passes[-1].outputs.append(output)
        self.wait(duration)

    def acquire(self, index: int, bin_number: int, duration: int) -> None:
        self._latch()
        outputs = self.passes[-1].outputs
        if not outputs or outputs[-1].window:
            outputs.append(Output(self.time - self._origin, self._channel, _SILENCE, 0.0, 0.0))
        # The signal that arrives now left with the last probe, a time of flight ago.
        outputs[-1] = outputs[-1]._replace(window=int(duration))
        self.passes[-1].bins.append((int(index), int(bin_number)))
        self.wait(duration)

    def _latch(self) -> None:
        self._phase = ((0 if self._resets_phase else self._phase) + self._phase_step) % _PHASE_STEPS
        self._resets_phase, self._phase_step = False, 0

    def _waveform(self, first: int, second: int) -> Waveform:
        if (first, second) not in self._waveforms:
            # The driver stores one row of zeros for all of them, whatever their lengths.
            parts = [self._samples[first], self._samples[second]]
            length = max((len(part) for part in parts if part.any()), default=0)
            i, q = (np.pad(part[:length], (0, max(length - len(part), 0))) for part in parts)
            self._waveforms[first, second] = Waveform(i, q, length) if length else _SILENCE
        return self._waveforms[first, second]

    # The processor also reports its progress, for sequencers that wait for each other's triggers.
    def set_sequencer_time(self, name: str, time: int) -> None:
        """Qibolab's programs use no triggers."""

    def stop_sequencer(self, name: str) -> None:
        """Qibolab's programs use no triggers."""
