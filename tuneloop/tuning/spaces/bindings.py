"""Named parameters: a knob's value as changes to whichever natives a platform has."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from tuneloop.device import paths
from tuneloop.device.bindings import Binder as Binder
from tuneloop.device.bindings import Binding as Binding
from tuneloop.device.bindings import tie_paths as tie_paths
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives import KINDS
from tuneloop.errors import BadInput, unknown

_WINDOW_STEP = 4.0
"""In ns: instruments count their integration windows in these."""


def drive_pulses(calibration: Calibration, target: Target) -> list[str]:
    """The paths of the pulses in a qubit's RX and RX90."""
    qubit = _only_qubit(target)
    natives = [calibration.native_path(target, gate) for gate in ("RX", "RX90")]
    found = [
        path for native in natives if native for path in elements(calibration, native, "pulse")
    ]
    if not found:
        raise BadInput(f"Qubit {qubit} has no RX or RX90 pulse. Add one to parameters.json.")
    return found


def elements(calibration: Calibration, native: str, kind: str) -> Iterator[str]:
    """The paths of a native's elements of one kind."""
    for index, (_, element) in enumerate(calibration.get(native)):
        if element["kind"] == kind:
            yield f"{native}.{index}.1"


def _only_qubit(target: Target) -> str:
    if len(target) != 1:
        raise BadInput(
            f"This parameter belongs to one qubit, not to {','.join(target)}. Use --qubit."
        )
    return target[0]


def _drive_amplitude(calibration: Calibration, target: Target) -> Binding:
    # A ratio other than 2 may be the lab's answer to a compressing amplifier: keep it.
    return tie_paths(
        calibration, [f"{p}.amplitude" for p in drive_pulses(calibration, target)], "ratio"
    )


def _drive_beta(calibration: Calibration, target: Target) -> Binding:
    envelopes = [f"{pulse}.envelope" for pulse in drive_pulses(calibration, target)]
    for envelope in envelopes:
        if (kind := calibration.get(f"{envelope}.kind")) not in ("drag", "gaussian"):
            raise BadInput(
                f"Qubit {target[0]} has a {kind} pulse, and beta needs a Gaussian or DRAG one. "
                "Use the `amplitude` study, or change the envelope."
            )
    # Where there is an RX90 it is the one that plays, and it comes last.
    current = float(calibration.get(f"{envelopes[-1]}.beta") or 0.0)

    def changes(beta: float, _: Calibration) -> dict[str, Any]:
        fields = {} if beta == current else {"kind": "drag", "beta": beta}
        return {f"{envelope}.{name}": new for envelope in envelopes for name, new in fields.items()}

    return Binding(current, changes)


def _drive_frequency(calibration: Calibration, target: Target) -> Binding:
    return tie_paths(
        calibration, [f"configs.{calibration.qubits[_only_qubit(target)].drive}.frequency"]
    )


def _probe_amplitude(calibration: Calibration, target: Target) -> Binding:
    native = f"native_gates.single_qubit.{_only_qubit(target)}.MZ"
    paths.require(calibration.document, native)
    probes = [f"{readout}.probe" for readout in elements(calibration, native, "readout")]
    pulses = probes or list(elements(calibration, native, "pulse")) or [native]
    return tie_paths(calibration, [f"{pulse}.amplitude" for pulse in pulses], "ratio")


def _probe_duration(calibration: Calibration, target: Target) -> Binding:
    native = f"native_gates.single_qubit.{_only_qubit(target)}.MZ"
    paths.require(calibration.document, native)
    kernel = f"configs.{calibration.qubits[target[0]].acquisition}.kernel"
    if calibration.get(kernel) is not None:
        raise BadInput(
            f"{kernel} suits only the readout's present length. Set it to null, tune the length, "
            "and then run readout-weights again."
        )
    readouts = list(elements(calibration, native, "readout"))
    parts = [f"{readout}.{part}" for readout in readouts for part in ("probe", "acquisition")]
    for kind in ("pulse", "acquisition"):
        parts += elements(calibration, native, kind)
    # The window keeps its difference from the probe, which may allow for the ring-down.
    binding = tie_paths(calibration, [f"{part}.duration" for part in parts or [native]], "offset")
    return replace(binding, grid=calibration.grid * math.ceil(_WINDOW_STEP / calibration.grid))


def _probe_frequency(calibration: Calibration, target: Target) -> Binding:
    return tie_paths(
        calibration, [f"configs.{calibration.qubits[_only_qubit(target)].probe}.frequency"]
    )


PARAMETERS: dict[str, Binder] = {
    "drive.amplitude": _drive_amplitude,
    "drive.beta": _drive_beta,
    "drive.frequency": _drive_frequency,
    "probe.amplitude": _probe_amplitude,
    "probe.duration": _probe_duration,
    "probe.frequency": _probe_frequency,
}


def bind_parameter(parameter: str, calibration: Calibration, target: Target) -> Binding:
    """The binding for a named parameter, such as `drive.amplitude`."""
    # They are built on this module.
    from tuneloop.tuning.spaces.pair_bindings import PAIR_PARAMETERS

    binders = PARAMETERS | PAIR_PARAMETERS
    for gate, kind in KINDS.items():
        binders |= {f"{gate.lower()}.{name}": bind for name, bind in kind.knobs().items()}
    if parameter not in binders:
        raise unknown("parameter", parameter, binders)
    return binders[parameter](calibration, target)
