"""The named parameters of one qubit, such as `drive.amplitude` and `probe.frequency`."""

import math
from dataclasses import replace
from typing import Any

from tuneloop.device import paths
from tuneloop.device.bindings import Binder, Binding, tie_paths
from tuneloop.device.calibration import Calibration, Target
from tuneloop.errors import BadInput

_WINDOW_STEP = 4.0
"""In ns: instruments count their integration windows in these."""


def list_drive_paths(calibration: Calibration, target: Target) -> list[str]:
    """The paths of the pulses that `drive.*` moves: the RX's, and last the RX90's."""
    qubit = _only_qubit(target)
    by_native = calibration.drive_paths(qubit)
    found = [*by_native.get("RX", []), *by_native.get("RX90", [])]
    if not found:
        raise BadInput(f"Qubit {qubit} has no RX or RX90 pulse. Add one to parameters.json.")
    return found


def _only_qubit(target: Target) -> str:
    if len(target) != 1:
        raise BadInput(
            f"This parameter belongs to one qubit, not to {','.join(target)}. Use --qubit."
        )
    return target[0]


def _drive_amplitude(calibration: Calibration, target: Target) -> Binding:
    # A ratio other than 2 may be the lab's answer to a compressing amplifier: keep it.
    return tie_paths(
        calibration, [f"{p}.amplitude" for p in list_drive_paths(calibration, target)], "ratio"
    )


def _drive_beta(calibration: Calibration, target: Target) -> Binding:
    envelopes = [f"{pulse}.envelope" for pulse in list_drive_paths(calibration, target)]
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
    probes = [f"{readout}.probe" for readout in calibration.element_paths(native, "readout")]
    pulses = probes or calibration.element_paths(native, "pulse") or [native]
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
    readouts = calibration.element_paths(native, "readout")
    parts = [f"{readout}.{part}" for readout in readouts for part in ("probe", "acquisition")]
    for kind in ("pulse", "acquisition"):
        parts += calibration.element_paths(native, kind)
    # The window keeps its difference from the probe, which may allow for the ring-down.
    binding = tie_paths(calibration, [f"{part}.duration" for part in parts or [native]], "offset")
    return replace(binding, grid=calibration.grid * math.ceil(_WINDOW_STEP / calibration.grid))


def _probe_frequency(calibration: Calibration, target: Target) -> Binding:
    return tie_paths(
        calibration, [f"configs.{calibration.qubits[_only_qubit(target)].probe}.frequency"]
    )


QUBIT_PARAMETERS: dict[str, Binder] = {
    "drive.amplitude": _drive_amplitude,
    "drive.beta": _drive_beta,
    "drive.frequency": _drive_frequency,
    "probe.amplitude": _probe_amplitude,
    "probe.duration": _probe_duration,
    "probe.frequency": _probe_frequency,
}
