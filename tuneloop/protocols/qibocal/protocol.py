"""One of Qibocal's protocols, run on a stand-in platform whose shots are checked and counted."""

import dataclasses
import importlib
import json
import logging
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np

from tuneloop.analysis.estimate import Estimate
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.paths import CALIBRATION
from tuneloop.errors import BadInput, NoEstimate, describe_choices, missing_extra, unknown
from tuneloop.userfiles import Document

_COMMON_PARAMETERS = ("nshots", "relaxation_time")
_NOT_QUANTITIES = re.compile("param|popt|pcov|uncertaint|error_bars|states|successful")
"""Result fields whose two numbers are no value with its error."""


@dataclass(frozen=True)
class QibocalProtocol:
    """A protocol with checked parameters."""

    name: str
    operation: Any
    parameters: Mapping[str, Any]

    def check_target(self, target: Target) -> None:
        if self.operation.two_qubit_gates and len(target) != 2:
            raise BadInput(f"Qibocal's {self.name} measures pairs. Use --pair.")

    def check_result(self, name: str) -> None:
        kind = self.operation.results_type
        fields = (
            [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
        )
        if fields and name not in fields:
            raise unknown(f"result of Qibocal's {self.name}:", name, fields)


def load_qibocal(name: str, parameters: Mapping[str, Any] | Document) -> QibocalProtocol:
    """Find a protocol by Qibocal's name for it, and check its parameters as Qibocal would."""
    protocols = _import("qibocal.protocols")
    kind = type(protocols.ramsey)
    known = {key: value for key, value in vars(protocols).items() if isinstance(value, kind)}
    if (operation := known.get(name := name.replace("-", "_"))) is None:
        raise unknown("Qibocal protocol", name, sorted(known))
    if not isinstance(parameters, Document):
        parameters = Document(dict(parameters), f"The parameters of Qibocal's {name}")
    given = dict(parameters.data or {})
    fields = [field.name for field in dataclasses.fields(operation.parameters_type)]
    for key in given.keys() - {*fields, *_COMMON_PARAMETERS}:
        choices = describe_choices(key, dict.fromkeys([*fields, *_COMMON_PARAMETERS]))
        raise parameters.error((key,), f"unknown key {key!r}. {choices}")
    try:
        operation.parameters_type.load(given)
    except Exception as error:  # noqa: BLE001 - each protocol raises kinds of its own
        problem = str(error).rpartition("__init__() ")[2] or type(error).__name__
        raise parameters.error((), f"Qibocal refuses them: {problem}") from None
    return QibocalProtocol(name, operation, given)


def _import(module: str) -> ModuleType:
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        if (error.name or "").partition(".")[0] == "qibocal":
            raise missing_extra("A Qibocal protocol", "qibocal") from None
        raise BadInput(f"Qibocal does not import ({error}). Install it again.") from None
    if "QIBOCAL_LOG_LEVEL" not in os.environ:
        # It would announce every acquisition and fit of every trial.
        logging.getLogger("qibocal.config").setLevel(logging.WARNING)
    return imported


class QibocalRun:
    """One protocol on one target: acquire, then fit, then read the results or the changes."""

    def __init__(
        self, protocol: QibocalProtocol, stand_in: Any, calibration: Calibration, target: Target
    ) -> None:
        protocol.check_target(target)
        self.protocol = protocol
        self.platform = _calibration_platform(stand_in, calibration)
        names = {str(qubit): qubit for qubit in self.platform.qubits}
        self.key = tuple(names[q] for q in target) if len(target) > 1 else names[target[0]]
        """The target as Qibocal names it."""
        self.data: Any = None
        self.fitted: Any = None

    def acquire(self, seed: int) -> None:
        operation, given = self.protocol.operation, self.protocol.parameters
        defaults = {name: getattr(self.platform.settings, name) for name in _COMMON_PARAMETERS}
        if any(field.name == "seed" for field in dataclasses.fields(operation.parameters_type)):
            defaults["seed"] = seed
        parameters = operation.parameters_type.load(defaults | dict(given))
        targets = {"targets": [self.key]} if operation.targets_dependent else {}
        self.data, _ = operation.acquisition(parameters, platform=self.platform, **targets)

    def fit(self) -> dict[str, Estimate]:
        """The fit's numbers by field. One that comes without an error has a `stderr` of NaN."""
        try:
            self.fitted, _ = self.protocol.operation.fit(self.data)
        except Exception as error:
            raise NoEstimate(f"Qibocal's fit failed ({type(error).__name__}: {error}).") from error
        by_field = {name: of for name, of in vars(self.fitted).items() if isinstance(of, dict)}
        if isinstance(self.key, tuple) and any(self.key[::-1] in of for of in by_field.values()):
            self.key = self.key[::-1]  # Some protocols order a pair by frequency.
        own = {name: of[self.key] for name, of in by_field.items() if self.key in of}
        # The benchmarking fits answer a failure with errors of zero, or infinite ones.
        bounded = 0 < np.sum(own.get("fit_uncertainties", 1)) < math.inf
        if (by_field and not own) or not (bounded and own.get("successful_fit", True)):
            raise NoEstimate("Qibocal's fit found nothing. Check the ranges and the shots.")
        found = {
            name: estimate
            for name, value in own.items()
            if not _NOT_QUANTITIES.search(name) and (estimate := _estimate(value))
        }
        if self.protocol.name == "standard_rb" and "fidelity" in found:
            # Its error is kept apart, as that of the decay p in F = (1 + p) / 2.
            stderr = float(own["fit_uncertainties"][1]) / 2
            found["fidelity"] = Estimate(found["fidelity"].value, stderr)
        return found

    def changes(self) -> dict[str, Any]:
        """What the protocol's own update does to the platform, by path."""
        before = self._document()
        try:
            self.protocol.operation.update(self.fitted, self.platform, self.key)
            return dict(_differences(before, self._document(), ""))
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
            raise NoEstimate(f"Qibocal could not apply its fit ({fault:.200}).") from error

    def _document(self) -> dict[str, Any]:
        parameters = json.loads(self.platform.parameters.model_dump_json())
        characterization = json.loads(self.platform.calibration.model_dump_json(warnings=False))
        return {**parameters, CALIBRATION: characterization}


def _calibration_platform(stand_in: Any, calibration: Calibration) -> Any:
    """The subclass of `Platform` that Qibocal's protocols expect, playing through `stand_in`."""
    module = _import("qibocal.calibration.platform")
    stored = calibration.get(CALIBRATION) or {}
    qubits = {**{qubit: {} for qubit in calibration.qubits}, **stored.get("single_qubits", {})}
    fields = {field.name: getattr(stand_in, field.name) for field in dataclasses.fields(stand_in)}
    try:
        text = json.dumps(stored | {"single_qubits": qubits})
        fields["calibration"] = module.Calibration.model_validate_json(text)
        platform = module.CalibrationPlatform(**fields)
    except (ValueError, module.CalibrationError) as error:
        problem = " ".join(str(error).split())
        raise BadInput(f"Qibocal refuses the platform: {problem:.300} Mend it.") from None

    def execute(*arguments: Any, **options: Any) -> Any:
        # A protocol may update its platform between calls.
        stand_in.parameters = platform.parameters
        return stand_in.execute(*arguments, **options)

    platform.execute = execute
    platform.connect = platform.disconnect = lambda: None
    return platform


def _estimate(value: Any) -> Estimate | None:
    numbers = list(value) if isinstance(value, list | tuple) else np.atleast_1d(value).tolist()
    if len(numbers) == 1 or (len(numbers) == 2 and numbers[1] is None):
        numbers = [numbers[0], math.nan]
    if len(numbers) != 2 or not all(isinstance(number, Real) for number in numbers):
        return None
    if not math.isfinite(numbers[0]) or numbers[1] < 0:
        return None
    return Estimate(float(numbers[0]), float(numbers[1]))


def _differences(old: Any, new: Any, path: str) -> Iterator[tuple[str, Any]]:
    """New values by path. What has changed its shape, or is a list of numbers, goes whole."""
    if old == new:
        return
    children: Any = None
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        children = [(key, old.get(key), new[key]) for key in new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        nested = any(isinstance(item, dict | list) for item in new)
        children = list(zip(range(len(new)), old, new, strict=True)) if nested else None
    if children is None:
        yield path, new
    for key, before, after in children or ():
        yield from _differences(before, after, f"{path}.{key}" if path else str(key))
