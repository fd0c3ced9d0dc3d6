"""What a qubit or a pair lacks in parameters.json: each fault with its place and its remedy."""

import math
import shlex
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from qibolab import PulseSequence

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.targets import label
from tuneloop.waveforms import waveform_fault


class PlatformFault(LimitExceeded):
    """A stored value cannot be played. Like a broken limit, it fails its target alone."""


class Fault(NamedTuple):
    """Something that is missing or damaged."""

    place: str
    """A path in parameters.json."""
    problem: str
    remedy: str
    protocol: str | None = None
    """The protocol that mends it, if one does."""

    def __str__(self) -> str:
        return f"In parameters.json, {self.place} {self.problem}. {self.remedy}."


def target_flag(target: Target) -> str:
    """A target as it is given in a shell."""
    flag = {1: "--qubit", 2: "--pair"}.get(len(target), "--qubits")
    return f"{flag} {shlex.quote(label(target))}"


def require_none(faults: Iterable[Fault]) -> None:
    """Raise `PlatformFault` for the first of the faults."""
    for fault in faults:
        raise PlatformFault(str(fault))


def missing_native(qubit: str, gate: str) -> Fault:
    place = f"native_gates.single_qubit.{qubit}.{gate}"
    return Fault(place, f"is not set, so qubit {qubit} has no {gate} native", "Add a rough one")


def native_faults(calibration: Calibration, path: str, native: PulseSequence) -> Iterator[Fault]:
    """Why the native at `path`, which is given loaded, cannot be played at all."""
    for index, (channel, element) in enumerate(native):
        if found := waveform_fault(element, calibration.sampling_rate):
            yield Fault(f"{path}.{index}.1.{found[0]}", found[1], "Write that value again")
        if element.kind in ("pulse", "readout", "acquisition"):
            yield from channel_faults(calibration, channel, f"{path} plays on it")
    if path.endswith(".MZ") and not native.acquisitions:
        yield Fault(path, "acquires nothing", "Add a readout or an acquisition to it")


def channel_faults(calibration: Calibration, channel: str, use: str) -> Iterator[Fault]:
    """Why a channel cannot play. `use` says what needs it."""
    config = calibration.document["configs"].get(channel)
    if config is None:
        yield Fault(f"configs.{channel}", f"is missing, and {use}", "Add that channel's config")
        return
    for field, least in (("frequency", 0.0), ("offset", -math.inf)):
        value = config.get(field, 1.0)
        if value is None or not least < value < math.inf:
            problem = f"is {'no number' if value is None else value}"
            yield Fault(f"configs.{channel}.{field}", problem, "Give it at least a design value")


def probe_faults(calibration: Calibration, qubit: str) -> Iterator[Fault]:
    """A readout names only its acquisition channel, but its tone plays on the probe's."""
    configs, probe = calibration.document["configs"], calibration.qubits[qubit].probe
    # A simulated chip may do without probes altogether.
    if probe in configs or any(other.probe in configs for other in calibration.qubits.values()):
        acquisition = calibration.qubits[qubit].acquisition or f"{qubit}/acquisition"
        usual = (
            acquisition.replace("acquisition", "probe") if "acquisition" in acquisition else None
        )
        use = f"the readout of qubit {qubit} plays on it"
        yield from channel_faults(calibration, probe or usual or f"{qubit}/probe", use)


def placeholder_faults(calibration: Calibration, target: Target) -> Iterator[Fault]:
    """The qubits' pulses that are stored, but with an amplitude or a duration of 0."""
    for qubit in target:
        flag = target_flag((qubit,))
        drive = calibration.native_path((qubit,), "RX90") or calibration.native_path((qubit,), "RX")
        if place := _silent_field(calibration, calibration.native_path((qubit,), "MZ")):
            if place.endswith("amplitude"):
                remedy = f"Give it a rough value, or find one with `tuneloop run punchout {flag}`"
                yield Fault(place, "is 0, so nothing is read", remedy, "punchout")
            else:
                yield Fault(place, "is 0, so nothing is read", "Give it a length, such as 1000")
        if place := _silent_field(calibration, drive):
            if place.endswith("amplitude"):
                remedy = (
                    f"Find it with `tuneloop run rabi {flag}`, or `tuneloop run bringup {flag}`"
                )
                yield Fault(place, "is 0, so the qubit is not driven", remedy, "bringup")
            else:
                yield Fault(
                    place, "is 0, so the qubit is not driven", "Give it a length, such as 40"
                )


def _silent_field(calibration: Calibration, native: str | None) -> str | None:
    """The path of the 0 that silences a native, if none of its pulses plays."""
    pulses: dict[str, Any] = {}
    for index, (_, element) in enumerate(calibration.get(native) if native else ()):
        if element["kind"] == "readout":
            pulses[f"{native}.{index}.1.probe"] = element["probe"]
        elif element["kind"] == "pulse":
            pulses[f"{native}.{index}.1"] = element
    silent = [
        next((f"{path}.{field}" for field in ("duration", "amplitude") if pulse[field] == 0), None)
        for path, pulse in pulses.items()
    ]
    return silent[0] if silent and all(silent) else None
