"""The pulse that a qubit's gates are made of, and the weak tones that are scaled from it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from qibolab import Pulse, Rectangular

from tuneloop.device.gates import Gates, round_delay
from tuneloop.errors import BadInput, NoEstimate

_HALF_TURNS = {"RX90": 0.5, "RX": 1.0}
_BLIND_AMPLITUDE = 0.02
"""As a part of full scale, for a qubit whose pi pulse is not known yet."""
_SATURATING_NS = 5000.0


@dataclass(frozen=True)
class DrivePulse:
    """The one pulse of a qubit's RX90 or RX native."""

    path: str
    pulse: Pulse
    half_turns: float
    """1 for RX, 0.5 for RX90."""

    @property
    def pi_amplitude(self) -> float:
        """The amplitude at which this shape would turn by pi."""
        return float(self.pulse.amplitude / self.half_turns)

    def area(self, sampling_rate: float) -> float:
        """Of the envelope at amplitude 1, in ns."""
        samples = int(self.pulse.duration * sampling_rate)
        return float(np.real(self.pulse.envelope.i(samples)).sum()) / sampling_rate


def drive_pulses(gates: Gates, qubit: int = 0) -> list[DrivePulse]:
    """First the native that gates are played with, then the other one if the qubit has both."""
    found = []
    for gate, stored in gates.calibration.drive_paths(gates.target[qubit]).items():
        if len(stored) != 1:
            raise BadInput(
                f"The {gate} native of qubit {gates.target[qubit]} has {len(stored)} pulses, and "
                "this protocol sweeps one. Tune it with a study instead."
            )
        pulse = next(item for _, item in gates.native(gate, qubit) if isinstance(item, Pulse))
        found.append(DrivePulse(stored[0], pulse, _HALF_TURNS[gate]))
    if not found:
        gates.native("RX", qubit)  # Raises, and says what to add.
    return found


def new_pi_pulse(
    gates: Gates, pi_amplitude: float, duration: float | None = None
) -> dict[str, Any]:
    """The changes that make the first native's shape turn by pi at `pi_amplitude`."""
    main, *others = drive_pulses(gates)
    rate = gates.calibration.sampling_rate
    changes = {f"{main.path}.amplitude": pi_amplitude * main.half_turns}
    stretched = 1.0
    if duration is not None:
        changes[f"{main.path}.duration"] = duration
        stretched = duration / main.pulse.duration
    for other in others:
        by_area = main.area(rate) / other.area(rate)
        # A ratio near the areas' was calibrated and is kept; any other was a placeholder.
        ratio = other.pi_amplitude / main.pi_amplitude if main.pi_amplitude else math.inf
        ratio = ratio if abs(ratio / by_area - 1) < 0.1 else by_area
        changes[f"{other.path}.amplitude"] = pi_amplitude * stretched * ratio * other.half_turns
    peak = max(abs(value) for path, value in changes.items() if path.endswith("amplitude"))
    if peak > gates.calibration.limits.max_amplitude:
        raise NoEstimate(f"the gate would need an amplitude of {peak:.3g}; lengthen its pulse")
    return changes


def weak_tone(
    gates: Gates,
    rabi_rate: float,
    *,
    transition_rate: float | None = None,
    amplitude: float | None = None,
    duration: float | None = None,
    qubit: int = 0,
) -> Pulse:
    """A flat pulse that drives the 0-1 line at `rabi_rate` (Hz), as far as the platform knows.

    It stops short of a pi pulse at `transition_rate`, which gives one smooth line even if the
    platform's amplitude is half or one and a half of the truth. Where the rate is not known, it
    lasts long enough to saturate the line instead.
    """
    calibration = gates.calibration
    if amplitude is None and (main := drive_pulses(gates, qubit)[0]).pi_amplitude:
        pi_area = abs(main.pi_amplitude) * main.area(calibration.sampling_rate)
        amplitude = min(2 * pi_area * rabi_rate / 1e9, calibration.limits.max_amplitude)
        duration = duration or 0.4e9 / (transition_rate or rabi_rate)
    return Pulse(
        duration=round_delay(calibration, duration or _SATURATING_NS),
        amplitude=amplitude or _BLIND_AMPLITUDE,
        envelope=Rectangular(),
    )
