"""The local oscillators of a rack, which the bare twin does without."""

from typing import Any

from qibolab import IqChannel, Platform

from tuneloop.twin.controller import Twin, twin_of
from tuneloop.twin.model import CannotSimulate

_BELOW_DRIVE_HZ = 100e6
"""Leaves the 1-2 transition, some 220 MHz under the drive, within every vendor's range."""
_FEEDLINE_WIDTH_HZ = 400e6
_PROBES_PER_FEEDLINE = 6
"""As many as one Qblox module has sequencers."""


def require_one_sample(platform: Platform) -> None:
    """Raise `CannotSimulate` unless the twin takes one sample per ns, as most instruments play."""
    if (rate := twin_of(platform).sampling_rate) != 1:
        raise CannotSimulate(
            f"This rack plays 1 sample per ns, and the chip's model {rate:g}. "
            "Set `sampling_rate: 1` in its model.yaml."
        )


def oscillator_of(twin: Twin, channel: str) -> str:
    """The name of a channel's oscillator. A qubit's drives share theirs."""
    transmon, role = twin.model.line(channel)
    return f"lo/{transmon}/{role}"


def missing_oscillators(platform: Platform) -> dict[str, dict[str, Any]]:
    """Configs for the oscillators that a twin's platform lacks. Nearby probes get one frequency."""
    twin, configs = twin_of(platform), platform.parameters.configs
    carriers: dict[str, float] = {}
    for name, channel in twin.channels.items():
        if isinstance(channel, IqChannel):
            oscillator = oscillator_of(twin, name)
            config: Any = configs[name]
            carriers[oscillator] = max(carriers.get(oscillator, 0.0), config.frequency)
    frequencies = {name: carrier - _BELOW_DRIVE_HZ for name, carrier in carriers.items()}
    probes = sorted(
        (name for name in carriers if name.endswith("/probe")), key=carriers.__getitem__
    )
    while probes:
        highest = carriers[probes[0]] + _FEEDLINE_WIDTH_HZ
        feedline = [name for name in probes[:_PROBES_PER_FEEDLINE] if carriers[name] <= highest]
        centre = (carriers[feedline[0]] + carriers[feedline[-1]]) / 2
        frequencies |= dict.fromkeys(feedline, centre)
        probes = probes[len(feedline) :]
    return {
        name: {"kind": "oscillator", "frequency": round(frequency, -7), "power": 0.0}
        for name, frequency in frequencies.items()
        if name not in configs
    }
