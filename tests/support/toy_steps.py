"""A protocol that plays nothing, so that tests of a graph's logic are quick and exact."""

import json
import shutil
from pathlib import Path

import numpy as np

from tuneloop import Estimate, NoEstimate
from tuneloop.analysis.curves.least_squares import Fit
from tuneloop.protocols.protocol import Protocol, Settings
from tuneloop.protocols.sweep import Sweep
from tuneloop.runs.folder import Run
from tuneloop.runs.records.graph import load_record

KNOBS = {"a": "threshold", "b": "iq_angle"}


class NudgeSettings(Settings):
    knob: str = "a"
    goal: float = 1.0
    gain: float = 1.0
    fails: tuple[str, ...] = ()
    """Targets on which the fit fails."""
    wants_a: float | None = None
    """The fit fails unless the knob a has this value."""


def _path(qubit, knob):
    return f"configs.{qubit}/acquisition.{KNOBS[knob]}"


def acquire(gates, settings):
    yield from ()
    a, value = (gates.calibration.get(_path(gates.target[0], k)) for k in ("a", settings.knob))
    failing = ",".join(gates.target) in settings.fails or settings.wants_a not in (None, a)
    return Sweep({"value": np.array([value]), "failing": np.array([float(failing)])})


def fit(sweep, settings):
    if sweep["failing"][0]:
        raise NoEstimate("told to fail")
    return Fit({"miss": Estimate(settings.goal - sweep["value"][0], 0.0)})


def propose(found, gates, settings):
    new = settings.goal - (1 - settings.gain) * found["miss"].value
    return {_path(gates.target[0], settings.knob): new} if len(gates.target) == 1 else {}


nudge = Protocol(
    settings=NudgeSettings,
    axes={},
    acquire=acquire,
    fit=fit,
    figures=lambda sweep, found: [],
    propose=propose,
    qubits=(1, 2),
)


def install(monkeypatch):
    """Make it the lab's protocol `nudge`. Its values are nonsense, so no check may play them."""
    for module in ("protocols.checks.results", "graphs.verification"):
        monkeypatch.setattr(f"tuneloop.{module}.play_comparisons", lambda *arguments: None)
    Path("protocols").mkdir(exist_ok=True)
    shutil.copyfile(__file__, "protocols/nudge.py")


def step(name, settings=None, **keys):
    return {"protocol": "nudge", "name": name, "set": settings or {}, **keys}


def knob(chip, qubit, name="a"):
    configs = json.loads((chip / "parameters.json").read_text())["configs"]
    return configs[f"{qubit}/acquisition"][KNOBS[name]]


def outcomes(result, target="0"):
    """Each step's outcome for one target."""
    nodes = load_record(Run(result.folder)).nodes
    return {node.name: node.cells[target].outcome for node in nodes if target in node.cells}


def played(result):
    """The targets of each step of the run, without the verdict."""
    steps = Run(result.folder).steps()[:-1]
    return [" ".join(",".join(target) for target in each.spec.targets) for each in steps]
