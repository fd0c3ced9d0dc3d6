"""The named parameters of two-qubit gates, such as `cz.amplitude` and `iswap.coupler`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from tuneloop.device.bindings import Binder, Binding, tie_paths
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives import coupled_pairs
from tuneloop.device.natives.flux_native import FLUX_GATES, NativeElement, PairNative
from tuneloop.device.natives.flux_timing import FluxTiming
from tuneloop.device.targets import label
from tuneloop.errors import BadInput
from tuneloop.sequences import Entangler


def _amplitude(native: PairNative) -> Binding:
    return _scale(native, native.gate_pulses())


def _coupler(native: PairNative) -> Binding:
    return _scale(native, native.coupler())


def _scale(native: PairNative, pulses: list[NativeElement]) -> Binding:
    binding = tie_paths(
        native.calibration, [f"{pulse.path}.amplitude" for pulse in pulses], "ratio"
    )
    return replace(binding, line=pulses[0].channel)


def _b_amplitude(native: PairNative) -> Binding:
    pulse = native.longest_pulse()
    if pulse.shape != "snz":
        raise BadInput(
            f"{native} has a {pulse.shape} flux pulse, not a sudden net-zero one. "
            'Use the `cz` study, or make its envelope {"kind": "snz", "t_idling": 2}.'
        )
    return tie_paths(native.calibration, [f"{pulse.path}.envelope.b_amplitude"])


def _duration(native: PairNative) -> Binding:
    timing = FluxTiming.of(native)
    return Binding(timing.length, lambda length, _: timing.changes(length), grid=timing.step)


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
        for gate in FLUX_GATES
        for name, bind in _PARTS.items()
    },
    "cz.b_amplitude": partial(_of_pair, _b_amplitude, "CZ"),
    **{
        f"link{link}.phase{position}": partial(_of_link, link, position)
        for link in range(2)
        for position in range(2)
    },
}
