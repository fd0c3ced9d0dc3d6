"""The run that illustrates each protocol and objective in the gallery."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tuneloop
from tuneloop.twin import DEMOS, install_demo

SEED = 1
TUNED = "tuned"
"""The chip `demo` with tuned gates on qubits 0 to 2."""


@dataclass(frozen=True)
class Example:
    """Without an entry below, a run is on the first qubit or pair of the tuned demo chip."""

    chip: str = TUNED
    target: tuple[int, ...] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    planted: dict[str, float] = field(default_factory=dict)
    """What is added to platform values first, so that the protocol has something to correct."""


EXAMPLES = {
    "protocol": {
        "allxy": Example("demo"),
        "avoided-crossing": Example(target=(0, 1)),
        "chevron": Example("demo", planted={"native_gates.two_qubit.0-1.CZ.0.1.amplitude": 0.008}),
        "confusion-matrix": Example(target=(0, 1, 2)),
        "coupler-off": Example("demo-coupler", planted={"configs.coupler_0/flux.offset": 0.25}),
        "cpmg": Example(settings={"pulses": 2}),
        "cryoscope": Example("cold-qubits"),
        "dispersive-shift": Example(planted={"configs.0/probe.frequency": 1e6}),
        "drag": Example("demo"),
        "flipping": Example("demo"),
        "flux-crosstalk": Example(target=(0, 1), planted={"configs.0/flux.offset": 0.01}),
        "hamiltonian-tomography": Example("demo-fixed", settings={"amplitude": 0.3}),
        "process-tomography": Example(target=(0, 1)),
        "qubit-flux": Example(planted={"configs.0/flux.offset": 0.02}),
        "qubit-spectroscopy": Example(planted={"configs.0/drive.frequency": 20e6}),
        "rabi": Example("demo"),
        "rabi-12": Example(planted={"native_gates.single_qubit.0.RX12.0.1.amplitude": 0.01}),
        "rabi-frequency": Example("demo", planted={"configs.0/drive.frequency": 4e6}),
        "ramsey": Example(planted={"configs.0/drive.frequency": 0.1e6}),
        "resonator-flux": Example(planted={"configs.0/flux.offset": 0.05}),
        "resonator-spectroscopy": Example("demo-cold", settings={"span": "40MHz"}),
        "state-tomography": Example(target=(0, 1), settings={"state": "bell"}),
        "time-of-flight": Example("demo-cold"),
        "virtual-z": Example("demo"),
    },
    "objective": {
        **dict.fromkeys(("allxy", "amplify", "equator", "flipping"), Example("demo")),
        **dict.fromkeys(("cnot-duration", "cnot-error", "cnot-strays"), Example("demo-fixed")),
        "protocol": Example(settings={"name": "t1", "result": "t1"}),
        "qibocal": Example(settings={"protocol": "NAME", "result": "FIELD"}),
    },
}
WITHOUT_PICTURES = {("objective", name) for name in ("leakage-rb", "protocol", "qibocal")}
"""These only run a protocol and keep its result, so their reports have no figure."""


def prepare_chips(home: Path) -> None:
    """Write each chip that an example names into a folder of that name."""
    for name in DEMOS:
        install_demo(name, home / name)
    tuned = {"platform": install_demo("demo", home / TUNED), "seed": SEED}
    tuneloop.optimize("drag-frequency", [0, 1, 2], **tuned)
    tuneloop.optimize("cz", (0, 1), **tuned)
    tuneloop.optimize("cz", (1, 2), **tuned)
    # Only the cold chip has flux tails worth a picture. Its qubits have to work first.
    cold = install_demo("demo-cold", home / "cold-qubits")
    steps = ["time-of-flight", {"protocol": "resonator-spectroscopy", "set": {"span": "40 MHz"}}]
    steps += [
        "resonator-flux",
        "qubit-spectroscopy",
        {"protocol": "rabi", "set": {"max_factor": 20}},
    ]
    steps += ["qubit-flux", "dispersive-shift", "rabi", "ramsey", "classify"]
    tuneloop.run({"from_scratch": True, "steps": steps}, 0, platform=cold, seed=SEED, verify=False)


def run_example(kind: str, name: str, sizes: tuple[int, ...], home: Path) -> tuneloop.Result:
    """Play an example on a copy of its chip. `sizes` are those of the targets that it takes."""
    example = EXAMPLES[kind].get(name, Example())
    target = example.target or tuple(range(min(sizes, default=1)))
    chip = shutil.copytree(home / example.chip, home / f"{kind}-{name}")
    if example.planted:
        with tuneloop.connect(platform=chip) as lab:
            lab.set(target, {path: lab.get(path) + by for path, by in example.planted.items()})
    where = {"platform": chip, "seed": SEED}
    if kind == "objective":
        return tuneloop.measure(name, [target], options=example.settings, **where)
    return tuneloop.run(name, [target], settings=example.settings, verify=False, **where)
