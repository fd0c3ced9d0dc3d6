"""How far the instruments can move a channel's frequency or offset."""

import math

from tuneloop.device.calibration import Calibration
from tuneloop.device.drivers import driver_named


def frequency_range(calibration: Calibration, channel: str) -> tuple[float, float]:
    """The lowest and the highest frequency in Hz that a channel reaches from its oscillator."""
    configs, width = calibration.document["configs"], calibration.limits.max_intermediate_frequency
    oscillator = configs.get(calibration.oscillators.get(channel), {}).get("frequency")
    if width is None or not oscillator:
        return 0.0, math.inf
    return oscillator - width, oscillator + width


def largest_offset(calibration: Calibration, channel: str) -> float:
    """How far from zero the instruments can set a flux line's offset, `max_flux` aside."""
    limits, config = calibration.limits, calibration.document["configs"].get(channel, {})
    return limits.max_offset or driver_named(limits.driver).largest_offset(config) or math.inf
