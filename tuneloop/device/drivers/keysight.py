"""Keysight QCS. Its library is not public, so all of this comes from reading Qibolab's driver."""

import base64
import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qibolab import Custom, Drag, Gaussian, Parameter, Pulse, Readout, Rectangular, Sweeper

from tuneloop.device.calibration import Calibration, Changes
from tuneloop.device.drivers.driver import Call, CallPlan, Driver, Setup
from tuneloop.device.drivers.sweeps import adapt_calls, replace_items, unroll
from tuneloop.device.playback.cost import Prices

_SHAPES = (Rectangular, Gaussian, Drag, Custom)
"""The envelopes that the driver converts on every channel."""


class Keysight(Driver):
    name = "keysight"
    package = "keysight"
    config_kinds = frozenset({"qcs-acquisition"})
    prices = Prices(time_per_call=1e9, time_per_line=1e6)
    """A guess, but for the 0.2 s that the driver sleeps in each call."""

    def default_limits(self, configs: Mapping[str, Any]) -> dict[str, Any]:
        return {"integration_weights": False}

    def can_sweep(self, parameter: Parameter, values: ArrayLike) -> bool:
        """The driver lists a sweep's values, so they need not be evenly spaced."""
        return parameter is not Parameter.duration_interpolated

    def plan(self, request: Call, setup: Setup) -> CallPlan:
        loops = [
            number
            for number, parallel in enumerate(request.sweepers)
            if any(_needs_unrolling(sweeper) for sweeper in parallel)
        ]
        return adapt_calls(unroll(request, loops), lambda call: _adapted(call, setup))


def reference_points(
    calibration: Calibration, config: str, threshold: float, angle: float, states: Sequence[complex]
) -> Changes:
    """What a Keysight acquisition needs to classify as a threshold and an angle would.

    The instrument ignores those two, and reads the state whose reference point is nearest.

    Args:
        calibration: The platform.
        config: The path of the acquisition's config.
        threshold: The value of the turned I above which a shot reads 1.
        angle: How far the IQ plane is turned, in rad.
        states: The mean IQ of the ground state and of the excited state.

    Returns:
        The change of `state_iq_values`; none for the configs of other vendors.
    """
    if "state_iq_values" not in (calibration.get(config) or {}):
        return {}
    turned = np.asarray(states, complex) * np.exp(1j * angle)
    # The two points lie equally far on either side of the threshold.
    half_distance = abs(turned[1] - turned[0]) / 2
    points = threshold + half_distance * np.array([-1, 1]) + 1j * turned.imag.mean()
    stored = io.BytesIO()
    np.save(stored, points * np.exp(-1j * angle))
    return {f"{config}.state_iq_values": base64.standard_b64encode(stored.getvalue()).decode()}


def _needs_unrolling(sweeper: Sweeper) -> bool:
    if sweeper.parameter is Parameter.duration:
        return any(_must_be_sampled(pulse) for pulse in sweeper.pulses or ())
    return sweeper.parameter is Parameter.duration_interpolated


def _must_be_sampled(item: Any) -> bool:
    known = type(item) is not Pulse or isinstance(item.envelope, _SHAPES)
    return not known and item.envelope.kind != "gaussian_square"


def _adapted(call: Call, setup: Setup) -> CallPlan:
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
    return CallPlan([call.replace(sweepers=sweepers, lines=sum(map(len, call.sequences)))])
