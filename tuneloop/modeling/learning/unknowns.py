"""The parameters that learning may move, how far, and what else would measure each."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.faults import target_flag
from tuneloop.device.targets import label
from tuneloop.errors import BadInput, unknown
from tuneloop.twin.model import Model

LIFETIMES = ("t1", "t2")
_OF_A_QUBIT = ("frequency", "anharmonicity", "rabi_frequency", "t1", "t2", "error_")
_OF_A_DRIVE = ("drive_chain", "terms")
_OF_A_PULSED_TRANSMON = ("flux_per_volt", "flux_chain", "anharmonicity", "t2")
# Default bounds: a distance either way, a factor either way, or a fixed range.
_DISTANCES = {"frequency": 5e6, "anharmonicity": 60e6, "skew": 0.2, "amplitude": 0.1}
_FACTORS = {"rabi_frequency": 1.3, "gain": 1.2, "strength": 1.4, "flux_per_volt": 1.015}
_FACTORS |= {"to_first": 1.4, "to_second": 1.4, "t1": 6, "t2": 6}
_RANGES = {"error_0": (0.0, 0.5), "error_1": (0.0, 0.5), "crosstalk": (0.0, 0.05)}
_OTHER_FACTOR = 3.0
# Any wider, and a CZ's phases would fit again with the flux pulse a whole turn further.
_PAIR_ANHARMONICITY = 8e6
_RUGGED = ("frequency", "rabi_frequency", "strength", "to_first", "to_second", "flux_per_volt")
_WHEN_UNSET = {"t1": 30e3, "t2": 30e3, "error_0": 0.03, "error_1": 0.03}
# At the sweet spot, crosstalk acts through its square: a fit could not leave zero.
_SOME_CROSSTALK = 0.01

_EXPERIMENTS = {
    "frequency": "optimize drag-frequency {qubit}",
    "rabi_frequency": "measure amplify {qubit}",
    "anharmonicity": "optimize drag-frequency {qubit}",
    "t1": "run t1 {qubit}",
    "t2": "run t2-echo {qubit}",
    "slow_noise": "run ramsey {qubit}",
    "error_0": "measure assignment {qubit}",
    "error_1": "measure assignment {qubit}",
    "gain": "measure rb {qubit}",
    "skew": "measure rb {qubit}",
    "saturation": "measure rb {qubit}",
    "terms": "optimize drag-frequency {qubit}",
    "parameters": "measure rb {qubit}",
    "amplitude": "measure rb {qubit}",
    "phase": "measure rb {qubit}",
    "delay": "measure rb {qubit}",
    "cutoff": "optimize pulse-shape {qubit}",
}
_PAIR_EXPERIMENT = "optimize cz --pair {target}"


@dataclass(frozen=True)
class Unknown:
    """A parameter to fit. Its position runs from -1 at `low` to 1 at `high`.

    For `t1` these are decay rates, and for `t2` rates of pure dephasing, in 1/ns. Counts are
    nearly linear in rates, and `t2` can then never pass its limit of twice `t1`.
    """

    name: str
    low: float
    high: float
    start: float

    @property
    def field(self) -> str:
        return _field(self.name)

    @property
    def rugged(self) -> bool:
        """Whether it turns phases fast enough to give the likelihood several peaks."""
        return self.field in _RUGGED

    @property
    def _logarithmic(self) -> bool:
        return self.high > 2 * self.low > 0 and self.field not in LIFETIMES

    def value(self, position: float) -> float:
        share = (position + 1) / 2
        if self._logarithmic:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + (self.high - self.low) * share)

    def position(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self._logarithmic:
            return 2 * math.log(value / self.low) / math.log(self.high / self.low) - 1
        return 2 * (value - self.low) / (self.high - self.low) - 1

    def experiment(self, target: Target) -> str:
        """The command whose data would determine it."""
        owners = (qubit for qubit in target if self.name.startswith(f"qubits.{qubit}."))
        owner = max(owners, key=len, default="")
        single = owner in target and "flux_chain" not in self.name
        text = _EXPERIMENTS.get(self.field, _PAIR_EXPERIMENT) if single else _PAIR_EXPERIMENT
        return "tuneloop " + text.format(
            qubit=target_flag((owner,)), target=shlex.quote(label(target))
        )


def _field(name: str) -> str:
    """What kind of parameter it is. A lab names those of its own stages as it likes."""
    holders = (holder for holder in ("crosstalk", "terms", "parameters") if f".{holder}." in name)
    return next(holders, name.rpartition(".")[2])


def short_name(name: str, target: Target) -> str:
    """`frequency` for a qubit's own parameter; for a pair, `0.frequency` or `0-1.strength`."""
    within = name.partition(".")[2]
    return within.removeprefix(f"{target[0]}.") if len(target) == 1 else within


def with_starting_values(model: Model, calibration: Calibration) -> Model:
    """A target's model with a starting value for all that is fitted by default.

    Counts show the readout's two error rates and nothing else of it, so the resonator goes.
    """
    changes: dict[str, object] = {}
    for name, qubit in model.qubits.items():
        changes[f"qubits.{name}.resonator"] = None
        unset = [field for field in _WHEN_UNSET if not getattr(qubit, field)]
        if qubit.resonator:
            unset += ["error_0", "error_1"]
        changes |= {f"qubits.{name}.{field}": _WHEN_UNSET[field] for field in unset}
        for pulsed in _pulsed(model, calibration) - {name}:
            part = qubit.crosstalk.get(pulsed) or _SOME_CROSSTALK
            changes[f"qubits.{name}.crosstalk.{pulsed}"] = part
    return model.replace(changes)


def _pulsed(model: Model, calibration: Calibration) -> set[str]:
    """The transmons that the target's two-qubit gates send flux pulses to."""
    pulsed = set()
    for path in calibration.pair_paths(tuple(model.qubits)):
        for native in calibration.get(path).values():
            for channel, element in native or ():
                if element.get("amplitude"):
                    name, role = model.line(channel)
                    if role == "flux" and name in model.transmons:
                        pulsed.add(name)
    return pulsed


def choose_unknowns(
    model: Model,
    calibration: Calibration,
    wanted: Sequence[str],
    bounds: Mapping[str, tuple[float, float]],
) -> list[Unknown]:
    """The unknowns for the names that a user gave, or else the usual ones."""
    values = model.parameters()
    names = [name for given in wanted for name in match_parameters(given, model)]
    if len(model.qubits) > 1:
        near = (name for name in values if name.endswith(".anharmonicity"))
        reach = _PAIR_ANHARMONICITY
        bounds = {n: (values[n] - reach, min(values[n] + reach, 0.0)) for n in near} | dict(bounds)
    return [_bounded(n, values, bounds) for n in dict.fromkeys(names or _usual(model, calibration))]


def match_parameters(given: str, model: Model) -> list[str]:
    """The parameters of a target's model whose names end in `given`."""
    names = [name for name in model.parameters() if "." in name and ".resonator." not in name]
    if matches := [name for name in names if f".{name}".endswith(f".{given}")]:
        return matches
    raise unknown("parameter", given, (short_name(name, tuple(model.qubits)) for name in names))


def _usual(model: Model, calibration: Calibration) -> list[str]:
    """A pair's programs hardly tell its qubits' own parameters apart, so those stay as they are."""
    if len(model.qubits) == 1:
        fields = (*_OF_A_QUBIT, *_OF_A_DRIVE)
        prefixes = [f"qubits.{qubit}.{field}" for qubit in model.qubits for field in fields]
    else:
        prefixes = [f"qubits.{qubit}.error_" for qubit in model.qubits] + ["couplings."]
        for name in sorted(_pulsed(model, calibration)):
            owner = f"{'qubits' if name in model.qubits else 'couplers'}.{name}"
            prefixes += [f"{owner}.{field}" for field in _OF_A_PULSED_TRANSMON]
            prefixes += [f"qubits.{qubit}.crosstalk.{name}" for qubit in model.qubits]
    values = model.parameters()
    return [
        name
        for prefix in prefixes
        for name, value in values.items()
        if name.startswith(prefix) and _field(name) not in ("t1_12", "reach")
        if value or "couplings" not in name
    ]


def _bounded(
    name: str, values: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> Unknown:
    field, start = _field(name), values[name]
    if name in bounds:
        low, high = bounds[name]
    elif field in _RANGES:
        low, high = sorted(math.copysign(end, start) for end in _RANGES[field])
    elif field in _DISTANCES:
        low, high = start - _DISTANCES[field], start + _DISTANCES[field]
        high = min(high, 0.0) if field == "anharmonicity" else high
    elif start and field == "terms":
        low, high = -_OTHER_FACTOR * abs(start), _OTHER_FACTOR * abs(start)
    elif start:
        factor = _FACTORS.get(field, _OTHER_FACTOR)
        low, high = sorted((start / factor, start * factor))
    else:
        raise BadInput(
            f"{name} is 0, which gives it no range. Give it `bounds` in a model file (--model)."
        )
    if field not in LIFETIMES:
        return Unknown(name, low, high, start)
    decay = _decay_share(name, values)
    slowest, fastest, rate = (max(1 / max(time, 1.0) - decay, 0.0) for time in (high, low, start))
    return Unknown(name, slowest, max(fastest, 2 * slowest, 1e-9), rate)


def _decay_share(name: str, values: Mapping[str, float]) -> float:
    """The part of the rate 1 / `t2` that `t1` accounts for."""
    t1 = values.get(name.removesuffix("t2") + "t1") if name.endswith(".t2") else None
    return 0.5 / t1 if t1 else 0.0


def parameter_values(
    unknowns: Sequence[Unknown], positions: Sequence[float], others: Mapping[str, float]
) -> dict[str, float]:
    """What the unknowns' parameters are at some positions, beside the model's `others`."""
    found = {u.name: u.value(position) for u, position in zip(unknowns, positions, strict=True)}
    for field in LIFETIMES:
        for name in (u.name for u in unknowns if u.field == field):
            found[name] = 1 / max(found[name] + _decay_share(name, {**others, **found}), 1e-15)
    return found
