"""The named parameters of two-qubit gates, such as `cz.amplitude` and `iswap.coupler`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives import ENTANGLERS, coupled_pairs
from tuneloop.device.pair_natives import PairNative
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.sequences import Entangler
from tuneloop.tuning.bindings import Binder, Binding, tied


def _amplitude(native: PairNative) -> Binding:
    return tied(native.calibration, [f"{p.path}.amplitude" for p in native.flux()], "ratio")


def _coupler(native: PairNative) -> Binding:
    return tied(native.calibration, [f"{p.path}.amplitude" for p in native.coupler()], "ratio")


def _b_amplitude(native: PairNative) -> Binding:
    pulse = native.flux()[0]
    if pulse.shape != "snz":
        raise BadInput(
            f"{native} has a {pulse.shape} flux pulse, not a sudden net-zero one. "
            'Use the `cz` study, or make its envelope {"kind": "snz", "t_idling": 2}.'
        )
    return tied(native.calibration, [f"{pulse.path}.envelope.b_amplitude"])


def _duration(native: PairNative) -> Binding:
    parts, rate = native.timed(), native.calibration.sampling_rate
    for part in parts:
        if part.shape == "custom":
            raise BadInput(
                f"{native} plays a sampled envelope on {part.channel}, whose samples fix its "
                "duration. Tune its scale and phases with the `cz-amplitude` study."
            )
    step = round(native.calibration.grid * rate) or 1
    samples = int(parts[0].duration * rate + 1e-9)
    if any(part.shape == "snz" for part in parts):
        # Both halves grow alike. An odd sample of idling is not counted, to stay on a grid.
        step, samples = math.lcm(step, 2), samples - samples % 2
    current = samples / rate

    def changes(duration: float, _: Calibration) -> dict[str, Any]:
        longer = duration - current
        return {
            f"{part.path}.duration": round(int(part.duration * rate + 1e-9) / rate + longer, 9)
            for part in (parts if longer else ())
        }

    return Binding(current, changes, grid=step / rate)


def _phase(position: int, native: PairNative) -> Binding:
    def changes(phase: float, calibration: Calibration) -> dict[str, Any]:
        return PairNative.of(calibration, native.pair, native.gate).with_phases({position: phase})

    return Binding(native.phase(position), changes)


def _of_pair(
    bind: Callable[[PairNative], Binding], gate: Entangler, calibration: Calibration, target: Target
) -> Binding:
    return bind(PairNative.of(calibration, target, gate))


def _of_link(link: int, position: int, calibration: Calibration, target: Target) -> Binding:
    links = coupled_pairs(calibration, target)
    if link >= len(links):
        raise BadInput(
            f"The target {label(target)} holds {len(links)} coupled pairs, and this knob is for "
            f"pair number {link + 1}. Give --qubits that two-qubit gates connect."
        )
    return _phase(position, PairNative.of(calibration, tuple(target[q] for q in links[link])))


_PARTS: dict[str, Callable[[PairNative], Binding]] = {
    "amplitude": _amplitude,
    "duration": _duration,
    "phase0": partial(_phase, 0),
    "phase1": partial(_phase, 1),
    "coupler": _coupler,
}

PAIR_PARAMETERS: dict[str, Binder] = {
    **{
        f"{gate.lower()}.{name}": partial(_of_pair, bind, gate)
        for gate in ENTANGLERS
        for name, bind in _PARTS.items()
    },
    "cz.b_amplitude": partial(_of_pair, _b_amplitude, "CZ"),
    **{
        f"link{link}.phase{position}": partial(_of_link, link, position)
        for link in range(2)
        for position in range(2)
    },
}
