"""Keysight QCS. Its library is not public, so all of this comes from reading Qibolab's driver."""

import base64
import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from qibolab import Custom, Drag, Gaussian, Parameter, Pulse, Readout, Rectangular, Sweeper

from tuneloop.device.calibration import Changes
from tuneloop.device.cost import Prices
from tuneloop.device.drivers.driver import Call, Driver, Plan, Setup
from tuneloop.device.drivers.sweeps import replace_items, then, unroll

_SHAPES = (Rectangular, Gaussian, Drag, Custom)
"""The envelopes that the driver converts on every channel."""


class Keysight(Driver):
    name = "keysight"
    title = "Keysight"
    package = "keysight"
    config_kinds = frozenset({"qcs-acquisition"})
    prices = Prices(time_per_call=1e9, time_per_line=1e6)
    """A guess, but for the 0.2 s that the driver sleeps in each call."""

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        return {"integration_weights": False}

    def plan(self, request: Call, setup: Setup) -> Plan:
        loops = [
            number
            for number, parallel in enumerate(request.sweepers)
            if any(_needs_unrolling(sweeper) for sweeper in parallel)
        ]
        return then(unroll(request, loops), lambda call: _adapted(call, setup))

    def classifier_changes(self, config: str, ground: complex, excited: complex) -> Changes:
        """The instrument reads the state whose point is nearest. It has no threshold or angle."""
        stored = io.BytesIO()
        np.save(stored, np.array([ground, excited], complex))
        return {f"{config}.state_iq_values": base64.standard_b64encode(stored.getvalue()).decode()}


def _needs_unrolling(sweeper: Sweeper) -> bool:
    if sweeper.parameter is Parameter.duration:
        return any(_must_be_sampled(pulse) for pulse in sweeper.pulses or ())
    return sweeper.parameter is Parameter.duration_interpolated


def _must_be_sampled(item: Any) -> bool:
    known = type(item) is not Pulse or isinstance(item.envelope, _SHAPES)
    return not known and item.envelope.kind != "gaussian_square"


def _adapted(call: Call, setup: Setup) -> Plan:
    """Send shapes that the driver lacks as samples, and sweep a readout by its probe."""

    def sampled(channel: str, item: Any) -> list[Any] | None:
        if not _must_be_sampled(item):
            return None
        i, q = item.envelope.envelopes(int(item.duration * setup.calibration.sampling_rate))
        return [item.model_copy(update={"envelope": Custom(i_=i, q_=q)})]

    def by_probe(sweeper: Sweeper) -> Sweeper:
        pulses = [each.probe if type(each) is Readout else each for each in sweeper.pulses or ()]
        return sweeper.model_copy(update={"pulses": pulses}) if pulses else sweeper

    sweepers = [[by_probe(sweeper) for sweeper in parallel] for parallel in call.sweepers]
    call = replace_items(call, sampled)
    return Plan([call.replace(sweepers=sweepers, lines=sum(map(len, call.sequences)))])
