"""Twin chips with two-qubit gates, and ways to plant errors in them."""

import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

from qibolab import Pulse, Rectangular

from tuneloop.device.platform_folder import open_device
from tuneloop.twin import load_platform
from tuneloop.twin.builders.inverse import volts_for
from tuneloop.twin.builders.layout import native_as_json, pair_native
from tuneloop.twin.chips import random_chip
from tuneloop.twin.controller import twin_of
from tuneloop.twin.gate_errors.pair import PairGate
from tuneloop.twin.truth import best_pair_error, pair_error

CZ = "native_gates.two_qubit.0-1.CZ"
ISWAP = "native_gates.two_qubit.0-1.iSWAP"
_TEMPLATES = tempfile.TemporaryDirectory()


@cache
def _template(seed, described):
    folder = Path(tempfile.mkdtemp(dir=_TEMPLATES.name), "chip")
    options = {"qubits": 2, "tuned": True, "cz": "rectangular", "readout_error": 0.04}
    return random_chip(folder, seed, **options | json.loads(described))


def line(folder, seed=3, **options):
    """A line of qubits with good single-qubit gates, and CZs as a chevron leaves them."""
    return Path(shutil.copytree(_template(seed, json.dumps(options)), folder / "line"))


def calibration_of(folder):
    return open_device(folder).calibration


def edit(folder, changes):
    """Write values into a platform's parameters.json, by path."""
    changed = calibration_of(folder).with_changes(changes)
    (folder / "parameters.json").write_text(json.dumps(changed.parameters()))


def shift(folder, path, by):
    edit(folder, {path: calibration_of(folder).get(path) + by})


def true_error(folder, pair=(0, 1)):
    return pair_error(load_platform(folder), pair)


def excess(folder, pair=(0, 1)):
    """The true error, as a fraction above the best that the shape can reach."""
    return true_error(folder, pair) / best_pair_error(load_platform(folder), pair) - 1


def swapping_line(folder, **options):
    """Two qubits whose only gate is a well-tuned iSWAP, with the upper one pulsed to the lower."""
    chip = line(folder, **options)
    platform = load_platform(chip)
    model = twin_of(platform).present
    upper, lower = model.qubits["0"], model.qubits["1"]
    pulse = Pulse(
        duration=round(1e9 / (4 * model.couplings["0-1"].strength)),
        amplitude=volts_for(upper, upper.frequency - lower.frequency),
        envelope=Rectangular(),
    )
    gate = PairGate(model, platform.parameters.configs, ("0", "1"), "iSWAP")
    native, _ = gate.best(pair_native(("0", "1"), {"0": pulse}))
    edit(chip, {CZ: None, ISWAP: native_as_json(native)})
    return chip
