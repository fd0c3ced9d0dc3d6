"""A pair's flux-driven native, as the pair protocols see it."""

import math
from typing import Any

import numpy as np
from qibolab import Pulse, PulseSequence

from tuneloop.device.gates import Element, Gates
from tuneloop.device.natives.flux_native import NativeElement, PairNative
from tuneloop.device.natives.flux_timing import FluxTiming
from tuneloop.errors import BadInput
from tuneloop.protocols.parts import platform_values as values
from tuneloop.protocols.scan import Stretch, durations
from tuneloop.sequences import Entangler

_SHORTEST_TOP = 4.0
"""Of a flux pulse, between its edges, in ns."""


def by_frequency(gates: Gates) -> tuple[int, int]:
    """The positions in the target of the lower qubit and of the higher one."""
    first, second = (values.config(gates, "drive", "frequency", qubit) for qubit in (0, 1))
    return (0, 1) if first < second else (1, 0)


def gate_path(gates: Gates, gate: str) -> str:
    """The path of the pair's native."""
    gates.native(gate, 0, 1)  # Raises if there is none, and names the pairs that have one.
    return gates.calibration.native_path(gates.target, gate) or ""


def flux_pulse(gates: Gates, gate: Entangler, on_coupler: bool = False) -> NativeElement:
    """The native's main pulse on a qubit or a coupler: the one that the studies tune."""
    native = PairNative.of_flux_gate(gates.calibration, gates.target, gate)
    if (pulse := native.main_pulse(on_coupler=on_coupler)) is None:
        here, other = ("a coupler", "qubit") if on_coupler else ("either qubit", "coupler")
        raise BadInput(f"{native} has no flux pulse on {here}. Add one, or set flux={other}.")
    return pulse


def flux_timing(gates: Gates, gate: Entangler, on_coupler: bool = False) -> FluxTiming:
    """How the native grows around its `flux_pulse`."""
    native = PairNative.of_flux_gate(gates.calibration, gates.target, gate)
    main = flux_pulse(gates, gate, on_coupler)
    return FluxTiming.of(native, next(part for part in native.parts if part.path == main.path))


def stretched_flux(
    gates: Gates, gate: Entangler, timing: FluxTiming, *, longest: float, points: int
) -> tuple[Stretch, list[Element], dict[str, list[Any]]]:
    """The native's flux elements, with the gate's length swept up to `longest` (ns).

    Returns:
        The sweep, whose durations are those of each of `timing.places`; the elements; and the
        swept ones by their path in the native.
    """
    calibration, share = gates.calibration, timing.length / timing.places
    counts = {part.path: count for part, count in timing.growing}
    flux = [
        (part, PulseSequence.load([(part.channel, part.fields)])[0][1])
        for part in PairNative.of(calibration, gates.target, gate).parts
        if calibration.get(f"configs.{part.channel}.offset") is not None and part.duration
    ]
    growing = [(item, counts[part.path]) for part, item in flux if part.path in counts]
    pulses = [(item, count) for item, count in growing if isinstance(item, Pulse)]
    shortest = min(pulse.duration / count for pulse, count in pulses)
    edges = 2 * max(getattr(pulse.envelope, "risefall", 0) for pulse, _ in pulses)
    first = share - shortest + edges / calibration.sampling_rate + _SHORTEST_TOP
    stretch = Stretch(durations(calibration, first, longest / timing.places, points))
    elements, swept = [], {}
    for part, item in flux:
        count = counts.get(part.path, 0)
        if count > 1 and part.shape not in (None, "rectangular"):
            raise BadInput(
                f"{part.path} is a {part.shape} pulse that spans both halves of the gate, and "
                "cannot be swept with them. Make it rectangular, or tune it with a study."
            )
        # What spans both halves plays as two pieces, so that one sweep stretches everything.
        longer = round(
            (int(item.duration * timing.rate + 1e-9) / timing.rate) / max(count, 1) - share, 9
        )
        swept[part.path] = [stretch.follow(item, longer) for _ in range(count)]
        elements += [(part.channel, piece) for piece in swept[part.path] or [item]]
    return stretch, elements, swept


def crossing_step(gates: Gates) -> float:
    """Roughly the step in flux that lowers the higher qubit onto the other one."""
    low, high = by_frequency(gates)
    apart = values.config(gates, "drive", "frequency", high)
    apart -= values.config(gates, "drive", "frequency", low)
    drops: dict[Entangler, float] = {
        "iSWAP": apart,
        "CZ": apart + values.anharmonicity(gates, high),
    }
    for gate, drop in drops.items():
        if gates.calibration.native_path(gates.target, gate) and drop > 0:
            channel = flux_pulse(gates, gate).channel
            if channel == values.channel(gates, "flux", high):
                played = next(
                    p for c, p in gates.native(gate, 0, 1) if c == channel and hasattr(p, "i")
                )
                wave = np.real(played.i(gates.calibration.sampling_rate))
                # Near a sweet spot the frequency falls with the square of the step.
                return float(wave[np.abs(wave).argmax()] * math.sqrt(apart / drop))
    raise BadInput(
        f"Nothing on the platform says where qubit {gates.target[high]} meets {gates.target[low]}. "
        "Give that bias with the setting `bias`."
    )
