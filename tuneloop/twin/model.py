"""What a chip is: the contents of `model.yaml`, in ns, Hz and rad."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import yaml
from pydantic import Field, model_validator

from tuneloop.errors import BadInput, describe_choices, unknown
from tuneloop.own_functions import anchor_function
from tuneloop.twin.physics.terms import CouplingTerm, DriveTerm
from tuneloop.twin.signals.chain import DriveStage, FluxStage
from tuneloop.units import Angle, Duration, Frequency, Number, format_quantity, parse_quantity
from tuneloop.userfiles import Document, Schema, read_yaml

MODEL_FILE = "model.yaml"
_UNITS = {
    "Hz": "frequency anharmonicity rabi_frequency slow_noise wander coupling linewidth strength "
    "to_first to_second cutoff zz_floor",
    "ns": "t1 t2 t1_12 noise_time time delay time_of_flight",
    "rad": "phase skew crosstalk_phase",
}


class CannotSimulate(BadInput):
    """The request needs physics that the twin does not have.

    Examples:
        >>> issubclass(CannotSimulate, tuneloop.BadInput)
        True
    """


class Resonator(Schema):
    """A notch-type readout resonator, dispersively coupled to its qubit."""

    frequency: Frequency = Field(gt=0)
    """Bare frequency, as seen at high power."""
    coupling: Frequency = Field(default=80e6, ge=0)
    linewidth: Frequency = Field(default=1.5e6, gt=0)
    depth: Number = Field(default=0.8, ge=0, le=1)
    """Fraction of the transmission that the notch takes away."""
    critical_amplitude: Number = Field(default=0.25, gt=0)
    """Probe amplitude at which the qubit's pull on the resonator has halved."""
    gain: Number = Field(default=0.1, ge=0)
    """Signal per unit of probe amplitude, off resonance."""
    phase: Angle = 0.0
    offset: tuple[Number, Number] = (0.0, 0.0)
    noise: Number = Field(default=1e-3, gt=0)
    """Standard deviation of one shot's I and Q after 1 us of integration."""
    time_of_flight: Duration | None = Field(default=None, ge=0)
    """When a probe comes back. Without it, every acquisition opens at just the right time."""
    ring_up: bool = False
    """Whether the resonator takes time to fill and to empty, or is always in its steady state."""


class CrossDrive(Schema):
    """What a drive line does at the frequency of one neighbour."""

    phase: Angle = 0.0
    """How far it turns a tone, against the neighbour's own line."""
    crosstalk: Number = Field(default=0.0, ge=0, le=1)
    """The Rabi frequency with which it reaches the neighbour directly, over its own qubit's."""
    crosstalk_phase: Angle = 0.0


class Transmon(Schema):
    """A qubit or a coupler. Times that are left out are infinite."""

    frequency: Frequency = Field(gt=0)
    """The 0-1 frequency at the sweet spot, before neighbours shift it."""
    anharmonicity: Frequency = Field(default=-220e6, le=0)
    levels: int = Field(default=3, ge=2, le=4)
    rabi_frequency: Frequency = Field(default=200e6, ge=0)
    """Rabi frequency at amplitude 1."""
    q_sign: Literal[1, -1] = 1
    """The wiring of the envelope's Q component, which sets the sign of the best DRAG beta."""
    t1: Duration | None = Field(default=None, gt=0)
    t1_12: Duration | None = Field(default=None, gt=0)
    """Lifetime of level 2; half of `t1` if left out."""
    t2: Duration | None = Field(default=None, gt=0)
    """Coherence time without slow noise: what perfect decoupling reaches. At most 2 `t1` counts."""
    slow_noise: Frequency = Field(default=0.0, ge=0)
    flux_noise: Number = Field(default=0.0, ge=0)
    """Slow noise in flux quanta, which adds to `slow_noise` away from the sweet spot."""
    noise_time: Duration = Field(default=1e5, gt=0)
    wander: Frequency = Field(default=0.0, ge=0)
    """How far the frequency differs from one sequence to the next (root mean square)."""
    thermal_population: Number = Field(default=0.0, ge=0, le=0.5)
    """The population of level 1 at rest: each shot starts with it, and relaxes towards it."""
    sweetspot: Number = 0.0
    flux_per_volt: Number = 1.0
    asymmetry: Number = Field(default=0.0, ge=0, le=1)
    crosstalk: dict[str, Number] = Field(default_factory=dict)
    """The fraction felt of each other line's distance from its own sweet spot."""
    cross_drive: dict[str, CrossDrive] = Field(default_factory=dict)
    """By neighbour. Without an entry, the line is ideal at that neighbour's frequency."""
    error_0: Number = Field(default=0.0, ge=0, le=1)
    """Probability that level 0 answers as level 1, before any overlap of the blobs."""
    error_1: Number = Field(default=0.0, ge=0, le=1)
    resonator: Resonator | None = None
    """Without one, readout is perfect but for `error_0` and `error_1`."""
    drive_chain: tuple[DriveStage, ...] = ()
    flux_chain: tuple[FluxStage, ...] = ()
    terms: tuple[DriveTerm, ...] = ()


class Coupling(Schema):
    """Exchange coupling of two qubits: direct, and through a coupler if one is named."""

    strength: Frequency = 0.0
    coupler: str | None = None
    to_first: Frequency = 0.0
    to_second: Frequency = 0.0
    terms: tuple[CouplingTerm, ...] = ()


class Drift(Schema):
    """How far each qubit wanders (root mean square), over about `time`."""

    frequency: Frequency = Field(default=0.0, ge=0)
    amplitude: Number = Field(default=0.0, ge=0, le=0.5)
    lifetime: Number = Field(default=0.0, ge=0, le=1)
    phase: Angle = Field(default=0.0, ge=0)
    """Rotation of the readout signal."""
    time: Duration = Field(default=6 * 3.6e12, gt=0)


class Model(Schema):
    """A simulated chip's physics: the content of a `model.yaml`.

    Parameters are named by their path, such as `qubits.0.frequency`, and are in Hz, ns and rad.

    Attributes:
        version: Of the file's format.
        seed: Fixes the chip's own randomness, such as its drift.
        qubits: The transmons that are driven and read, by name.
        couplers: The transmons that only join two qubits, by name.
        couplings: By the names of two qubits, as in `0-1`.
        drift: How the chip changes with time; None for one that stands still.

    Examples:
        >>> model = Model(qubits={"0": {"frequency": "5 GHz", "t1": "40 us"}})
        >>> model.replace({"qubits.0.t1": 20_000}).get("qubits.0.t1")
        20000.0
    """

    version: Literal[1] = 1
    seed: int = Field(default=0, ge=0)
    sampling_rate: Number = Field(default=1.0, gt=0, le=100)
    """Samples per ns."""
    phase_sign: Literal[1, -1] = 1
    """The sense in which pulse phases turn: 1 advances the carrier, as in Qibolab's emulator."""
    zz_floor: Frequency = Field(default=150e3, ge=0)
    """Neighbours with less ZZ than this evolve apart, unless a flux pulse joins them."""
    bare_readout: bool = False
    """Measure the uncoupled levels, as Qibolab's emulator does, instead of the eigenstates."""
    qubits: dict[str, Transmon] = Field(min_length=1)
    couplers: dict[str, Transmon] = Field(default_factory=dict)
    couplings: dict[str, Coupling] = Field(default_factory=dict)
    channels: dict[str, str] = Field(default_factory=dict)
    """For channels with other names, the usual one: `QUBIT/drive`, `QUBIT/flux` and so on."""
    drift: Drift | None = None
    bounds: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The range in which learning may look for a parameter."""

    @model_validator(mode="before")
    @classmethod
    def _read_bounds_with_units(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and isinstance(data.get("bounds"), dict)):
            return data
        bounds = dict(data["bounds"])
        for name, ends in data["bounds"].items():
            if isinstance(ends, list | tuple):
                bounds[name] = [parse_quantity(end, parameter_unit(name)) for end in ends]
        return data | {"bounds": bounds}

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        def require(name: str, choices: Mapping[str, object], where: str) -> None:
            if name not in choices:
                raise ValueError(f"{where} names {name!r}. {describe_choices(name, choices)}")

        if shared := self.qubits.keys() & self.couplers.keys():
            raise ValueError(f"{min(shared)!r} is both a qubit and a coupler; rename one")
        for pair, coupling in self.couplings.items():
            ends = pair.split("-")
            if len(ends) != 2 or "-".join(reversed(ends)) in self.couplings:
                raise ValueError(f"coupling {pair!r} must name two qubits, like '0-1', and once")
            for end in ends:
                require(end, self.qubits, f"coupling {pair!r}")
            if coupling.coupler is not None:
                require(coupling.coupler, self.couplers, f"coupling {pair!r}")
            elif any(2 in term.members for term in coupling.terms):
                raise ValueError(f"a term of {pair!r} acts on its coupler, 2; name one")
        used = [coupling.coupler for coupling in self.couplings.values() if coupling.coupler]
        if len(set(used)) < len(used):
            raise ValueError("a coupler serves two couplings; give each its own")
        transmons = self.transmons
        for name, transmon in transmons.items():
            for other in transmon.crosstalk:
                require(other, transmons, f"the crosstalk of {name!r}")
            for other in transmon.cross_drive:
                if not {f"{name}-{other}", f"{other}-{name}"} & self.couplings.keys():
                    raise ValueError(
                        f"the cross_drive of {name!r} names {other!r}; add their coupling"
                    )
        known = self.parameters() if self.bounds else {}
        for name, (low, high) in self.bounds.items():
            require(name, known, "a bound")
            if low >= high:
                raise ValueError(f"the bounds of {name} are reversed; write the lower one first")
        return self

    @property
    def transmons(self) -> dict[str, Transmon]:
        """Qubits and couplers together."""
        return self.qubits | self.couplers

    def members(self, pair: str) -> tuple[str, ...]:
        """The two qubits of a coupling, then its coupler if it has one."""
        coupler = self.couplings[pair].coupler
        return (*pair.split("-"), *([coupler] if coupler else []))

    def line(self, channel: str) -> tuple[str, str]:
        """The transmon that a channel reaches, and as what: drive, flux, probe or acquisition."""
        usual = self.channels.get(channel, channel)
        name, _, role = usual.partition("/")
        if "/" in role:  # The slash may be in a transmon's name, or in the role.
            name = max(
                (n for n in self.transmons if usual.startswith(f"{n}/")), key=len, default=name
            )
            role = usual[len(name) + 1 :]
        return name, "drive" if role.startswith("drive") else role

    def parameters(self) -> dict[str, float]:
        """Every continuous parameter that has a value, by name."""
        return {
            name: holder[key]
            for name, holder, key in _leaves(self.model_dump(mode="json", exclude={"bounds"}))
            if isinstance(holder[key], float)
        }

    def get(self, name: str) -> float:
        """The value of one parameter."""
        known = self.parameters()
        if name not in known:
            raise unknown("model parameter", name, known)
        return known[name]

    def split_name(self, name: str) -> list[str]:
        """The steps of a parameter's name. A transmon's own name may hold dots."""
        steps, names = name.split("."), [*self.transmons, *self.couplings]
        for own in sorted((own for own in names if "." in own), key=len, reverse=True):
            parts = own.split(".")
            for start in range(1, len(steps)):
                if steps[start : start + len(parts)] == parts:
                    steps[start : start + len(parts)] = [own]
        return steps

    def replace(self, values: Mapping[str, Any]) -> "Model":
        """A checked copy with other values for some parameters, or for whole sections."""
        data = self.model_dump(mode="json")
        for name, value in values.items():
            holder = data
            try:
                *parents, last = self.split_name(name)
                for step in parents:
                    holder = holder[int(step) if isinstance(holder, list) else step]
                holder[int(last) if isinstance(holder, list) else last] = value
            except (LookupError, TypeError, ValueError):
                raise unknown("model parameter", name, self.parameters()) from None
        return Document(data, "The model").validate(Model)


def parameter_unit(name: str) -> str:
    """The unit of the parameter with this name; empty for a pure number."""
    if ".parameters." in name:  # An own stage's are plain numbers, whatever they are called.
        return ""
    last = name.rpartition(".")[2]
    return next((unit for unit, fields in _UNITS.items() if last in fields.split()), "")


def _leaves(holder: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    for key in holder if isinstance(holder, dict) else range(len(holder)):
        if isinstance(holder[key], dict | list):
            yield from _leaves(holder[key], f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", holder, key


def read_model(path: Path) -> Model:
    """Read a model file.

    Args:
        path: A YAML file, such as a simulated platform's `model.yaml`.

    Returns:
        The model, in Hz, ns and rad.

    Raises:
        BadInput: The file cannot be read, or a key or a value in it is not valid.

    Examples:
        >>> from tuneloop.twin import install_demo
        >>> model = read_model(install_demo("demo", Path("chip")) / "model.yaml")
        >>> model.get("qubits.0.t1")
        46000.0
    """
    document = read_yaml(path)
    for name, holder, key in _leaves(document.data) if isinstance(document.data, dict) else ():
        if "_chain." in name and key == "function" and isinstance(holder[key], str):
            holder[key] = anchor_function(holder[key], path.parent)
    return document.validate(Model)


def write_model(model: Model, path: Path) -> None:
    """Write the values that differ from the defaults, with units. They read back exactly.

    Args:
        model: The chip.
        path: The YAML file to write or replace.

    Examples:
        >>> from tuneloop.twin import Model
        >>> write_model(Model(qubits={"0": {"frequency": 5e9}}), Path("model.yaml"))
        >>> "frequency: 5 GHz" in Path("model.yaml").read_text()
        True
    """
    data: dict[str, Any] = {"version": model.version}
    data |= model.model_dump(mode="json", exclude_defaults=True)
    for section, transmons in (("qubits", model.qubits), ("couplers", model.couplers)):
        for name, transmon in transmons.items():
            for line in ("drive_chain", "flux_chain"):
                if stages := getattr(transmon, line):
                    data[section][name][line] = [
                        stage.model_dump(exclude={"digest"}) for stage in stages
                    ]
    for name, holder, key in _leaves(data):
        unit = parameter_unit(name.rpartition(".")[0] if name.startswith("bounds.") else name)
        if unit and isinstance(holder[key], float):
            short = format_quantity(holder[key], unit)
            exact = parse_quantity(short, unit) == holder[key]
            holder[key] = short if exact else f"{holder[key]!r} {unit}"
    path.write_text(yaml.safe_dump(data, sort_keys=False), encoding="utf-8")
