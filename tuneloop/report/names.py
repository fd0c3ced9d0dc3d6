"""What people call a platform's parameters and a run's results."""

import re
from typing import Any, NamedTuple

from tuneloop.device import paths

_RESULTS = {
    "t1": "T1",
    "t2": "T2",
    "t2_star": "T2*",
    "t2_echo": "T2 echo",
    "rb_error": "error per Clifford",
    "rb": "error per Clifford",
    "orbit": "error per Clifford",
    "chsh": "CHSH value S",
    "mermin": "Mermin value M",
    "raw": "with readout errors",
    "s": "CHSH value S",
    "raw_s": "S with readout errors",
    "error_0": "P(1|0)",
    "error_1": "P(0|1)",
}
_CAPITALS = {
    "clifford": "Clifford",
    "cnot": "CNOT",
    "cz": "CZ",
    "i": "I",
    "iq": "IQ",
    "iswap": "iSWAP",
    "q": "Q",
    "rb": "RB",
    **{pauli.lower(): pauli for pauli in ("IX", "IY", "IZ", "ZX", "ZY", "ZZ")},
}
_PULSE_FIELDS = {
    "envelope": "shape",
    "envelope.beta": "DRAG beta",
    "envelope.rel_sigma": "relative width",
    "envelope.i_": "I samples",
    "envelope.q_": "Q samples",
    "probe.amplitude": "amplitude",
    "probe.duration": "pulse duration",
    "acquisition.duration": "window",
}
_CONFIG_FIELDS = {
    "drive.frequency": "drive frequency",
    "drive12.frequency": "1-2 drive frequency",
    "probe.frequency": "readout frequency",
    "flux.offset": "flux bias",
    "acquisition.threshold": "classifier threshold",
    "acquisition.iq_angle": "classifier angle",
    "acquisition.kernel": "integration weights",
    "acquisition.delay": "time of flight",
}
# Qibocal's layout of calibration.json.
_RECORDED_FIELDS = {
    "t1": "T1",
    "t2": "T2*",
    "t2_spin_echo": "T2 echo",
    "rb_fidelity": "Clifford fidelity",
    "qubit.frequency_01": "0-1 frequency",
    "qubit.frequency_12": "1-2 frequency",
    "qubit.maximum_frequency": "maximum frequency",
    "qubit.sweetspot": "sweet spot",
    "readout.fidelity": "readout contrast",
}
_UNITS = {
    r"frequency(_\d\d)?": "Hz",
    r"duration|\.t1|\.t2|echo|\.delay|_time|time_of_flight": "ns",
    r"phase|angle": "rad",
    r"\.offset|sweetspot": "V",
}


class ParameterName(NamedTuple):
    """A parameter in words, such as `CZ phase` of `qubit 1`."""

    what: str
    owner: str = ""

    def beside(self, target: str = "") -> str:
        """The whole name. Under a target's own heading, the target is left out."""
        if self.owner in ("", f"qubit {target}", f"pair {target}"):
            return self.what
        return f"{self.what} of {self.owner}"


def name_result(key: str) -> str:
    """`t2_star` as `T2*`, and `error_per_clifford` as `error per Clifford`."""
    return _RESULTS.get(key) or _spell_out(key)


def unit_at(path: str) -> str:
    """The unit of the value at a path; empty for a pure number."""
    return next((unit for ending, unit in _UNITS.items() if re.search(f"({ending})$", path)), "")


def name_parameter(path: str, document: Any) -> ParameterName:
    """Name the value at `path`. Only the platform's `document` tells whose a pair's pulse is."""
    keys = [str(key) for key in paths.split(document, path)]
    match keys:
        case ["native_gates", "single_qubit", qubit, gate, *inside]:
            return _name_in_native(document, keys[:4], inside, f"qubit {qubit}", gate)
        case ["native_gates", "two_qubit", pair, gate, *inside]:
            return _name_in_native(document, keys[:4], inside, _pair(pair), gate)
        case ["configs", channel, *field] if field:
            role = ".".join([channel.rpartition("/")[2], *field])
            if "/" in channel and role in _CONFIG_FIELDS:
                return ParameterName(_CONFIG_FIELDS[role], _owner_of(channel))
            return ParameterName(_spell_out(".".join(field)), channel)
        case [paths.CALIBRATION, "single_qubits" | "two_qubits" as group, key, *field] if field:
            inner = ".".join(field)
            owner = f"qubit {key}" if group == "single_qubits" else _pair(key)
            what = _RECORDED_FIELDS.get(inner) or _spell_out(inner)
            return ParameterName(f"recorded {what}", owner)
    return ParameterName(path)


def _name_in_native(
    document: Any, native_keys: list[str], inside: list[str], owner: str, gate: str
) -> ParameterName:
    title = "readout" if gate == "MZ" else gate
    if len(inside) < 3 or not inside[0].isdecimal():
        return ParameterName(" ".join([title, "gate", *inside[:1]]), owner)
    position, field = int(inside[0]), ".".join(inside[2:])
    words = _PULSE_FIELDS.get(field) or _spell_out(field.removeprefix("envelope."))
    elements = _elements(paths.lookup(document, ".".join(native_keys)))
    if position >= len(elements):
        place = f" (element {position})" if position else ""
        return ParameterName(f"{title} {words}{place}", owner)
    channel, kind = elements[position]
    alike = [n for n, element in enumerate(elements) if element == (channel, kind)]
    place = f" ({alike.index(position) + 1} of {len(alike)})" if len(alike) > 1 else ""
    if kind == "delay":
        return ParameterName(f"{title} delay{place} on {channel}")
    if kind == "pulse" and channel.endswith("/flux"):
        words = f"flux {words}"
    if owner.startswith("pair"):
        owner = _owner_of(channel)
    return ParameterName(f"{title} {words}{place}", owner)


def is_delay(path: str, document: Any) -> bool:
    """Whether `path` is the duration of a delay, which only keeps a native's channels in step."""
    element, _, field = path.rpartition(".")
    return field == "duration" and paths.lookup(document, f"{element}.kind") == "delay"


def _elements(native: Any) -> list[tuple[str, str]]:
    """The channel and the kind of each element."""
    try:
        return [(str(channel), str(item["kind"])) for channel, item in native]
    except (TypeError, ValueError, KeyError):
        return []


def _owner_of(channel: str) -> str:
    name = channel.rpartition("/")[0]
    if name.startswith("coupler"):
        return f"coupler {name.removeprefix('coupler').lstrip('_')}"
    return f"qubit {name}" if name else channel


def _pair(key: str) -> str:
    return f"pair {key.replace('-', ',')}"


def _spell_out(key: str) -> str:
    if not re.fullmatch(r"[\w.-]+", key):
        return key
    return " ".join(_CAPITALS.get(word, word) for word in re.split(r"[_.]", key) if word)
