"""Qblox's limits and cost model, and the choice of the cheapest way to play a request."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from qibolab import (
    Acquisition,
    AcquisitionType,
    AveragingMode,
    Parameter,
    Readout,
)

from tuneloop.device.drivers.driver import (
    Call,
    CallPlan,
    Driver,
    Results,
    Setup,
    is_even,
)
from tuneloop.device.drivers.qblox.programs import Compiler
from tuneloop.device.drivers.qblox.sequencer import (
    BINS,
    LONGEST_WAIT_NS,
    REGISTERS,
    SEQUENCER,
    SHORTEST_WAIT_NS,
)
from tuneloop.device.drivers.qblox.sweeps import (
    SweptItems,
    choose_gains,
    playable_offsets,
    sweeps_duration,
    with_exact_sweeps,
    with_fixed_aligns,
    with_flat_pulses_cut,
)
from tuneloop.device.drivers.sweeps import (
    adapt_calls,
    average_on_host,
    split_shots,
    unroll,
)
from tuneloop.device.playback.cost import Prices

_OFFSET_SCALE_ERROR = 0.01
"""How much rounding may stretch a sweep of offsets. Past that, each value takes a call."""


class Qblox(Driver):
    name = "qblox"
    package = "qblox"
    config_kinds = frozenset({"iq-mixer", "mixer-offset"})
    prices = Prices(time_per_call=3.4e9, time_per_program=1e9, time_per_line=0.5e6)
    """The latencies are estimates from labs' public reports; the compiling was measured."""
    faults: ClassVar[dict[str, str]] = {
        "assert_channels_exclusion": "it takes no pulse on a probe channel. Write the MZ native "
        "as one Readout on the acquisition channel.",
        "assert_waveform_memory": "the waveforms of one channel need more than 16,384 samples. "
        "Use a shorter duration.",
        "assert_instruction_memory": "a sequence has too many instructions. Use a smaller depth, "
        "or lower max_pulses_per_sequence in the limits file.",
        "cluster memory limits": "{said:.300}. Use fewer points, or a smaller depth.",
        "_convert_offset": "an offset sweep reaches 1 or more from its config. Use a smaller span.",
        "Assembly failed": "the cluster's assembler refused a program. Its log says why.",
        "The sequencer of": "{said}. Change the duration or the sweep that it names.",
    }

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "min_delay": SHORTEST_WAIT_NS,
            "max_pulses_per_sequence": 4000,
            "max_intermediate_frequency": 500e6,
            "integration_weights": False,
        }

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """No phase can be: the driver reads that register before the write to it has ended."""
        values = np.asarray(values, float)
        if not is_even(values):
            return False
        if parameter is Parameter.amplitude:
            return choose_gains(values, peak=1.0) is not None
        if parameter is Parameter.duration:
            # Only fixed waits are split into several where they are too long for one.
            whole = np.allclose(values, values.round(), rtol=0)
            return whole and values.min() >= SHORTEST_WAIT_NS and values.max() <= LONGEST_WAIT_NS
        if parameter is Parameter.offset:
            # It moves in whole counts. An amplitude's waveform is scaled to suit its steps.
            stretch = np.ptp(playable_offsets(values)) - np.ptp(values)
            return bool(abs(stretch) <= _OFFSET_SCALE_ERROR * np.ptp(values))
        return parameter is Parameter.frequency

    def plan(self, request: Call, setup: Setup) -> CallPlan:
        raw = request.options["acquisition_type"] is AcquisitionType.RAW
        if raw or request.options.get("fast_reset") or not all(request.sequences):
            lines = 2 * sum(map(len, request.sequences))
            call = request.replace(programs=len(request.sequences), lines=lines)
            return CallPlan([call], [_unpack_scopes] if raw else [])
        if request.averaged:
            # The driver would put every point of a sequentially averaged sweep into one bin.
            request = request.with_options(averaging_mode=AveragingMode.CYCLIC)
        if sweeps_duration(request.sweepers):
            request = with_fixed_aligns(request)
        choices = [self._loops_to_unroll(request)]
        stretched = {n for n, loop in enumerate(request.sweepers) if sweeps_duration([loop])}
        if stretched - choices[0] and (choices[0] or len(request.sequences) > 1):
            # Sequences of swept lengths cannot share a program, so unrolling may be cheaper.
            choices.append(choices[0] | stretched)
        plans = [
            adapt_calls(unroll(request, loops), lambda call: self._cheapest_programs(call, setup))
            for loops in choices
        ]
        return min(plans, key=lambda plan: (bool(plan.refusal), plan.overhead(setup.prices)))

    def _loops_to_unroll(self, request: Call) -> set[int]:
        if not request.sweepers:
            return set()
        census = SweptItems(request)
        loops = set()
        registers = len(request.sweepers)
        for number, parallel in reversed(list(enumerate(request.sweepers))):
            needed = sum(census.registers(sweeper) for sweeper in parallel)
            possible = all(
                self.can_sweep(each.parameter, np.asarray(each.values)) and census.allows(each)
                for each in parallel
            )
            if possible and registers + needed <= REGISTERS:
                registers += needed
            else:
                loops.add(number)
        return loops

    def _cheapest_programs(self, call: Call, setup: Setup) -> CallPlan:
        """Single shots cost bins, but their programs hold 32 readouts of each qubit, not of all."""
        call = with_exact_sweeps(with_flat_pulses_cut(call), setup)
        compiler = Compiler(call, setup)

        def single_shots(call: Call) -> CallPlan:
            bins = call.options["nshots"] * math.prod(call.shape) * _most_readouts(call)
            parts = min(math.ceil(bins / BINS), call.options["nshots"]) or 1
            return adapt_calls(split_shots(call, parts), compiler.plan)

        if not call.averaged:
            return single_shots(call)
        averaged = compiler.plan(call)
        programs = sum(each.programs for each in averaged.calls)
        bins = call.options["nshots"] * math.prod(call.shape) * len(call.sequences)
        fewest = max(bins / BINS, len(call.sequences) / SEQUENCER["acquisitions"])
        if not averaged.refusal and len(averaged.calls) == 1 and programs <= math.ceil(fewest):
            return averaged
        plans = [averaged, adapt_calls(average_on_host(call), single_shots)]
        return min(plans, key=lambda plan: (bool(plan.refusal), plan.overhead(setup.prices)))


def _unpack_scopes(results: Results) -> Results:
    """Qibolab 0.2.16 returns the scope's two records in place of their samples."""

    def samples(trace: Any) -> Any:
        if np.asarray(trace).dtype != object:
            return trace
        return np.stack([path["data"] for path in np.ravel(trace)], axis=-1)

    return {id_: samples(trace) for id_, trace in results.items()}


def _most_readouts(call: Call) -> int:
    """On one channel of one sequence."""
    counts = (
        Counter(channel for channel, item in sequence if type(item) in (Readout, Acquisition))
        for sequence in call.sequences
    )
    return max((count for each in counts for count in each.values()), default=0)
