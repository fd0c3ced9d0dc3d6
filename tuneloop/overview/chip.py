"""A chip as its two files describe it. No instrument's code is run to read it."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tuneloop.device import paths
from tuneloop.device.platform_folder import CALIBRATION_FILE, PARAMETERS_FILE, PlatformFolder
from tuneloop.device.records import qubit_record_path
from tuneloop.device.targets import ALL_PAIRS, ALL_QUBITS, Targets, as_labels
from tuneloop.errors import BadInput, unknown
from tuneloop.overview.metrics import METRICS, unordered_target


@dataclass(frozen=True)
class Chip:
    platform_folder: PlatformFolder
    document: dict[str, Any]
    """parameters.json, with calibration.json under the key `calibration`."""
    qubits: list[str]
    pairs: list[str]
    """As they are typed: `0,1`."""

    @property
    def targets(self) -> list[str]:
        return [*self.qubits, *self.pairs]

    def find_target(self, text: str) -> str | None:
        """The chip's own spelling of a qubit, or of a pair in either order."""
        return next(
            (own for own in self.targets if unordered_target(own) == unordered_target(text)), None
        )

    def select(self, targets: Targets | None) -> list[str]:
        """The chip's own names for some targets; by default all of them."""
        groups = {ALL_QUBITS: self.qubits, ALL_PAIRS: self.pairs}
        chosen = []
        for text in [ALL_QUBITS, ALL_PAIRS] if targets is None else as_labels(targets):
            own = self.find_target(text)
            if own is None and text not in groups:
                raise unknown("pair" if "," in text else "qubit", text, self.targets)
            chosen += [own] if own else groups[text]
        return list(dict.fromkeys(chosen))

    def suggest(self, sizes: tuple[int, ...]) -> list[str]:
        """The first target of the smallest of these sizes, as a list that is empty without one."""
        size = min(sizes, default=1)
        if size == 1:
            natives = _section(self.document, "native_gates", "single_qubit")
            return [qubit for qubit in self.qubits if _section(natives, qubit).get("MZ")][:1]
        couples = [pair.split(",") for pair in self.pairs]
        for group in couples:
            for couple in couples:
                if len(group) < size and len(set(couple) - set(group)) == 1:
                    group = list(dict.fromkeys([*group, *couple]))
            if len(group) == size:
                return [",".join(group)]
        return []

    def locate_metric(self, metric: str, target: str) -> str | None:
        """The path at which the platform keeps a metric, if it has a place for it."""
        if metric == "frequency":
            natives = _section(self.document, "native_gates", "single_qubit", target)
            match natives.get("RX") or natives.get("RX90"):
                case [[str() as channel, _], *_]:
                    return f"configs.{channel}.frequency"
            return None if "," in target else f"configs.{target}/drive.frequency"
        field = METRICS[metric].recorded_as if metric in METRICS else None
        if field is None:
            return None
        if "," not in target:
            return qubit_record_path(target, field)
        recorded = _section(self.document, paths.CALIBRATION, "two_qubits")
        qubits = target.split(",")
        keys = ["-".join(qubits), "-".join(reversed(qubits))]
        key = next((key for key in keys if recorded.get(key)), keys[0])
        return f"{paths.CALIBRATION}.two_qubits.{key}.{field}"


def read_chip(platform_folder: PlatformFolder) -> Chip:
    """Read a platform's files. A shipped one that has not been used yet is read as shipped."""
    if platform_folder.shipped and not platform_folder.path.exists():
        with tempfile.TemporaryDirectory() as scratch:
            platform_folder.install(folder := Path(scratch, platform_folder.name))
            document = _read_document(folder)
    else:
        document = _read_document(platform_folder.path)
    qubits = list(_section(document, "native_gates", "single_qubit"))
    known = set(qubits)
    pairs: dict[str, str] = {}
    for key in _section(document, "native_gates", "two_qubit"):
        # A qubit's name may itself hold a hyphen.
        for cut in (n for n, letter in enumerate(key) if letter == "-"):
            if {key[:cut], key[cut + 1 :]} <= known:
                pair = f"{key[:cut]},{key[cut + 1 :]}"
                pairs.setdefault(unordered_target(pair), pair)
    return Chip(platform_folder, document, qubits, list(pairs.values()))


def _read_document(folder: Path) -> dict[str, Any]:
    calibration = folder / CALIBRATION_FILE
    recorded = _read_object(calibration) if calibration.exists() else {}
    return _read_object(folder / PARAMETERS_FILE) | {paths.CALIBRATION: recorded}


def _read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise BadInput(f"Cannot read {path}: {error}. Mend the file.") from None
    if not isinstance(content, dict):
        raise BadInput(f"{path} holds no JSON object. Mend the file.")
    return content


def _section(document: Any, *keys: str) -> dict[str, Any]:
    for key in keys:
        document = paths.child(document, key)
    return document if isinstance(document, dict) else {}
