"""The model that a platform's own files suggest, and the part of a model that one target is."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.gates import Gates
from tuneloop.device.paths import CALIBRATION
from tuneloop.errors import BadInput, unknown
from tuneloop.twin.builders.rehearsal import infer_model
from tuneloop.twin.gate_errors.pulse import bias_at, pulse_errors
from tuneloop.twin.model import Model

_MODELLED_SETTINGS = ("frequency", "offset", "iq_angle", "threshold")
_ANOTHER_CHIP_HZ = 100e6
"""A model whose qubit lies further than this from the drive is taken to be of another chip."""


def configs_of(calibration: Calibration) -> dict[str, Any]:
    """The channel settings that the twin reads, whichever driver's configs hold them."""
    return {
        channel: SimpleNamespace(**{k: config[k] for k in _MODELLED_SETTINGS if k in config})
        for channel, config in calibration.document["configs"].items()
    }


def platform_model(calibration: Calibration) -> Model:
    """The chip on which the stored calibration would be right. A twin's truth is never read."""
    model, _ = infer_model(calibration.parameters(), calibration.get(CALIBRATION) or {})
    model = model.replace({"sampling_rate": calibration.sampling_rate})
    for qubit in model.qubits.keys() & calibration.qubits.keys():
        with contextlib.suppress(BadInput):  # A qubit that cannot be driven has no sign to find.
            model = _wired_for(model, calibration, qubit)
    return model


def _wired_for(model: Model, calibration: Calibration, qubit: str) -> Model:
    """A sampled envelope has no beta to tell the sign of Q by, but works with one sign only."""
    played = Gates(calibration, (qubit,)).rotation(math.pi / 2).elements
    sampled = [(c, p) for c, p in played if p.kind == "pulse" and p.envelope.kind == "custom"]
    if not sampled:
        return model
    (channel, pulse), configs = sampled[0], configs_of(calibration)
    return min(
        (model.replace({f"qubits.{qubit}.q_sign": sign}) for sign in (1, -1)),
        key=lambda wired: pulse_errors(
            bias_at(wired, configs), qubit, [(pulse, configs[channel].frequency)]
        )[0],
    )


def require_target(model: Model, calibration: Calibration, target: Target) -> None:
    """Refuse a model that does not describe this target of this platform."""
    for qubit in target:
        if qubit not in model.qubits:
            raise unknown("qubit in the model", qubit, model.qubits)
    if model.sampling_rate != calibration.sampling_rate:
        raise BadInput(
            f"The model takes {model.sampling_rate:g} samples per ns and the platform "
            f"{calibration.sampling_rate:g}. Set the model's `sampling_rate` to the platform's."
        )
    configs = configs_of(calibration)
    resting = bias_at(model, configs).resting
    for qubit in target:
        drive = getattr(configs.get(calibration.qubits[qubit].drive or ""), "frequency", None)
        if drive and abs(resting[qubit].frequency - drive) > _ANOTHER_CHIP_HZ:
            raise BadInput(
                f"The model has qubit {qubit} at {resting[qubit].frequency / 1e9:.3f} GHz, and the "
                f"platform drives it at {drive / 1e9:.3f} GHz. Give a model of this chip."
            )


def coupling_of(model: Model, pair: Target) -> str:
    """The name of a pair's coupling."""
    for name in ("-".join(pair), "-".join(pair[::-1])):
        if name in model.couplings:
            return name
    raise BadInput(
        f"The model does not couple {' and '.join(pair)}. Give a model file with --model that "
        f"has '{'-'.join(pair)}' under `couplings`."
    )


@dataclass(frozen=True)
class Subsystem:
    """A target cut out of a chip. What its neighbours did to it at rest is built in."""

    model: Model
    offsets: Mapping[str, float]
    """By how much each parameter that absorbed a neighbour exceeds the whole chip's."""

    @classmethod
    def of(cls, whole: Model, configs: Mapping[str, Any], target: Target) -> "Subsystem":
        couplings = {
            pair: coupling
            for pair, coupling in whole.couplings.items()
            if set(pair.split("-")) <= set(target)
        }
        names = {*target, *(name for pair in couplings for name in whole.members(pair))}
        kept = {
            name: transmon.model_copy(
                update={"crosstalk": {k: v for k, v in transmon.crosstalk.items() if k in names}}
            )
            for name, transmon in whole.transmons.items()
            if name in names
        }
        model = whole.model_copy(
            update={
                "qubits": {name: kept[name] for name in target},
                "couplers": {name: kept[name] for name in kept if name not in target},
                "couplings": couplings,
                "bounds": {},
                "drift": None,
            }
        )
        wanted = bias_at(whole, configs).resting
        offsets: dict[str, float] = {}
        for field, resting, sign in (
            ("sweetspot", "volts", -1),
            ("anharmonicity", "anharmonicity", 1),
            ("frequency", "frequency", 1),
        ):
            alone, values = bias_at(model, configs).resting, model.parameters()
            moved = {
                f"qubits.{q}.{field}": sign
                * (getattr(wanted[q], resting) - getattr(alone[q], resting))
                for q in target
            }
            model = model.replace({name: values[name] + by for name, by in moved.items()})
            offsets |= moved
        return cls(model, offsets)

    def in_whole(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Values of this part's parameters as values of the whole chip's."""
        return {
            name: value - self.offsets[name] if name in self.offsets else value
            for name, value in values.items()
        }
