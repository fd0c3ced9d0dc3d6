"""Runs every built-in on working chips, and asks the twin whether a commit has done harm."""

import json
import logging
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import tuneloop
from benchmarks.chip_runs import scratch_folder
from benchmarks.true_errors import true_errors
from tuneloop import plugins
from tuneloop.graphs.files.sources import is_graph_file
from tuneloop.protocols.lookup import load_protocol
from tuneloop.twin.builders.fixed_frequency import fixed_frequency_chip
from tuneloop.twin.builders.flawed import flawed_chip
from tuneloop.twin.builders.flawed_pairs import flawed_pairs

HARM = 0.2
"""A commit is harmful if any true error grows by more than this fraction."""
SLIGHT_HARM = 0.1
PAIR_CHIPS = ("cz", "cz-snz", "iswap", "cnot", "line")
"""Beside `qubit`. A `line` is three qubits with CZs."""
TARGETS = {1: 0, 2: (0, 1), 3: (0, 1, 2)}
_FAMILIES = ("ordinary", "good", "fast")
_NATIVES = ("RX", "RX90", "both", "RX")
_OWN_CHIPS = {
    "cz": "cz",
    "cz-amplitude": "cz",
    "cz-shape": "cz",
    "chsh": "cz",
    "cz-snz": "cz-snz",
    "iswap": "iswap",
    "cnot": "cnot",
    "mermin": "line",
}
"""The kind of chip that each study of several qubits is for."""


@dataclass(frozen=True)
class Trip:
    """One run, and what it did to the chip."""

    subject: str
    chip: str
    seed: int
    start: str
    """`tuned`, or the earlier calibration that is wrong."""
    outcome: str
    """As people read it; `refused` if the built-in is not for such a chip."""
    changed: bool
    growths: dict[str, float]
    """By how much of itself each true error has grown."""
    cpu_s: float

    def worst_growth(self, *, allow_trades: bool) -> float:
        """In a trade, a pi or pi/2 pulse gets worse so that its qubit's circuits get better."""
        counted = dict(self.growths)
        for name, growth in self.growths.items():
            kind, _, qubit = name.partition(" of ")
            if allow_trades and kind == "circuits" and growth < 0:
                del counted[f"pi of {qubit}"], counted[f"pi/2 of {qubit}"]
        return max(counted.values(), default=0.0)


def list_subjects(kind: str) -> dict[str, list[object]]:
    """The command of each built-in that suits a kind of chip, with its targets there.

    Those of one qubit also run on the `cz` chip, where they could harm the qubit's pair.
    """
    subjects: dict[str, list[object]] = {}
    for_one_qubit = kind in ("qubit", "cz")
    for name, plugin in plugins.available(plugins.STUDIES).items():
        if is_graph_file(plugin):
            if for_one_qubit:
                subjects[f"run {name}"] = [0] if kind == "qubit" else [0, 1]
        elif name not in _OWN_CHIPS:
            if for_one_qubit:
                subjects[f"optimize {name}"] = [0]
        elif _OWN_CHIPS[name] == kind:
            subjects[f"optimize {name}"] = [TARGETS[3 if kind == "line" else 2]]
    for name in plugins.available(plugins.PROTOCOLS):
        size = min(load_protocol(name).protocol.qubits)
        if for_one_qubit if size == 1 else kind not in ("qubit", "line"):
            subjects[f"run {name}"] = [TARGETS[size]]
    return subjects


def write_chip(folder: Path, kind: str, seed: int) -> Path:
    """A tuned chip with the flaws of real ones."""
    if kind == "qubit":
        family, natives = _FAMILIES[seed % 3], _NATIVES[seed % 4]
        return flawed_chip(folder, seed, family=family, start="tuned", natives=natives)
    family = _FAMILIES[seed % 2]
    if kind == "cnot":
        return fixed_frequency_chip(folder, seed, family=family, start="tuned")
    if kind == "line":
        return flawed_pairs(folder, seed, family=family, start="tuned", lines=(3,))
    return flawed_pairs(folder, seed, gate=kind, family=family, start="tuned")


def plant_mistake(chip: Path, rng: np.random.Generator) -> str:
    """Make one earlier calibration of qubit 0, or of its pair, wrong. Returns which."""
    parameters = json.loads((chip / "parameters.json").read_text())
    configs, natives = parameters["configs"], parameters["native_gates"]
    own = natives["single_qubit"]["0"]
    pulses = [item for gate in ("RX", "RX90") for _, item in own.get(gate) or ()]
    pair = [
        item
        for gates in natives["two_qubit"].values()
        for g in gates.values()
        for _, item in g or ()
    ]
    size = rng.uniform(0.4, 1) * rng.choice([-1, 1])
    # Each is the entries to change, their field, and its new value from the old one.
    mistakes: dict[str, tuple[list[dict], str, Callable[[float], float]]] = {
        "amplitude": (pulses, "amplitude", lambda old: min(old * (1 + 0.08 * size), 1)),
        "beta": ([pulse["envelope"] for pulse in pulses], "beta", lambda old: 0.0),
        "drive frequency": ([configs["0/drive"]], "frequency", lambda old: old + round(1e6 * size)),
        "probe frequency": ([configs["0/probe"]], "frequency", lambda old: old + round(3e5 * size)),
        "classifier": ([configs["0/acquisition"]], "iq_angle", lambda old: old + 0.3 * size),
        "bias": (
            [configs["0/flux"]] if "0/flux" in configs else [],
            "offset",
            lambda old: old + 0.005 * size,
        ),
        "pair's phases": (
            [i for i in pair if i["kind"] == "virtualz"],
            "phase",
            lambda old: old + 0.3 * size,
        ),
    }
    name = str(rng.choice([name for name, (entries, *_) in mistakes.items() if entries]))
    entries, field, wrong = mistakes[name]
    for entry in entries:
        entry[field] = float(wrong(entry[field]))
    (chip / "parameters.json").write_text(json.dumps(parameters, indent=1))
    return name


def run_on_chip(kind: str, seed: int, subjects: dict[str, list[object]]) -> Iterator[Trip]:
    """Each subject twice, on fresh copies of one chip: tuned, and with one mistake."""
    logging.disable(logging.WARNING)
    with scratch_folder() as scratch:
        tuned = write_chip(scratch / "tuned", kind, seed)
        tuned_errors = true_errors(tuned)
        for subject, targets in subjects.items():
            rng = np.random.default_rng([seed, *subject.encode()])
            for mistaken in (False, True):
                began = time.process_time()
                chip = Path(shutil.copytree(tuned, scratch / "chip"))
                start = plant_mistake(chip, rng) if mistaken else "tuned"
                old = Path(shutil.copytree(chip, scratch / "old"))
                outcome = _run(subject, targets, chip, int(rng.integers(2**31)))
                texts = {(folder / "parameters.json").read_text() for folder in (old, chip)}
                growths = {}
                if changed := len(texts) > 1:
                    before = true_errors(old) if mistaken else tuned_errors
                    growths = {name: e / before[name] - 1 for name, e in true_errors(chip).items()}
                for folder in (chip, old, scratch / "data"):
                    shutil.rmtree(folder, ignore_errors=True)
                cpu_s = round(time.process_time() - began, 2)
                yield Trip(subject, kind, seed, start, outcome, changed, growths, cpu_s)


def _run(subject: str, targets: list[object], chip: Path, seed: int) -> str:
    command, name = subject.split()
    try:
        result = getattr(tuneloop, command)(name, targets, platform=chip, seed=seed)
    except tuneloop.BadInput:
        return "refused"
    except tuneloop.TuneloopError:
        return "failed"
    return "held back" if result.targets[0].held_back else result.targets[0].short_headline
