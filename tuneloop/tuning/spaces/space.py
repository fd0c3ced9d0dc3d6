"""A search space on one target of one platform: knobs, and the changes that their values make."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from tuneloop.device.bindings import Binding, tie_paths
from tuneloop.device.calibration import Calibration, Changes, Target
from tuneloop.device.limits import LimitExceeded
from tuneloop.device.playback.inspection import Inspector
from tuneloop.device.targets import label
from tuneloop.errors import BadInput, describe_choices
from tuneloop.optimizers import Axis
from tuneloop.tuning.spaces.knobs import Knob
from tuneloop.tuning.spaces.parameters import bind_parameter
from tuneloop.tuning.spaces.rx_bindings import PULSE_PARAMETERS, RxRole, pulse_binding
from tuneloop.tuning.spaces.shape_bindings import is_shape, shape_binding
from tuneloop.tuning.spaces.space_file import KnobSpec, SpaceFile

_NARROWING_STEPS = 50
"""A relative bound that breaks a limit moves towards the present value in this many steps."""


@dataclass(frozen=True)
class Space:
    calibration: Calibration
    knobs: tuple[Knob, ...]
    bindings: tuple[Binding, ...]

    def axes(self) -> tuple[Axis, ...]:
        """The knobs as an optimizer sees them."""
        return tuple(
            replace(knob.axis(), swept=_is_swept(knob, binding, self.calibration))
            for knob, binding in zip(self.knobs, self.bindings, strict=True)
        )

    def describe(self) -> str:
        """The knobs' names, each with its line where the platform decides that."""
        return ", ".join(
            f"{knob.name} on {binding.line}" if binding.line else knob.name
            for knob, binding in zip(self.knobs, self.bindings, strict=True)
        )

    def idle_knobs(self, target: Target) -> list[str]:
        """Those that move only an RX which never plays, since the qubit has an RX90."""
        unplayed: tuple[str, ...] = ()
        for qubit in target:
            rx = self.calibration.native_path((qubit,), "RX")
            if rx and self.calibration.native_path((qubit,), "RX90"):
                unplayed += (f"{rx}.",)
        names = []
        for knob, binding in zip(self.knobs, self.bindings, strict=True):
            moved = _numbers_set(knob, binding, self.calibration)
            if moved and all(path.startswith(unplayed) for path in moved):
                names.append(knob.name)
        return names

    def changes(self, values: Mapping[str, float]) -> dict[str, Any]:
        """The platform values that differ under these knob values."""
        changes: dict[str, Any] = {}
        calibration = self.calibration
        for knob, binding in zip(self.knobs, self.bindings, strict=True):
            made = binding.changes(values[knob.name], calibration)
            changes, calibration = changes | made, calibration.with_changes(made)
        return {path: new for path, new in changes.items() if new != self.calibration.get(path)}


def bind_space(
    file: SpaceFile, calibration: Calibration, target: Target, rx: RxRole = RxRole.UNKNOWN
) -> Space:
    """Tie a search space to a target. Relative bounds shrink to what the limits allow."""
    knobs: list[Knob] = []
    bound: list[Binding] = []
    owners: dict[str, str] = {}
    for name, spec in file.knobs.items():
        try:
            binding = _binding(spec, calibration, target, rx)
            knob = _knob(name, spec, binding, calibration)
            moved = _numbers_set(knob, binding, calibration)
            for path in owners.keys() & moved:
                raise BadInput(f"{owners[path]} sets {path} too. Keep one of the two knobs.")
        except BadInput as error:
            # A misspelled parameter, or no knob at all, is a mistake on every target.
            is_last_hope = not knobs and name == list(file.knobs)[-1]
            if spec.optional and not is_last_hope and not str(error).startswith("Unknown param"):
                continue
            raise file.document.error(("knobs", name), f"for {label(target)}: {error}") from None
        owners |= dict.fromkeys(moved, name)
        knobs.append(knob)
        bound.append(binding)
    return Space(calibration, tuple(knobs), tuple(bound))


def _numbers_set(knob: Knob, binding: Binding, calibration: Calibration) -> list[str]:
    """The paths of the single numbers that a knob moves. Several knobs may share an envelope."""
    made = _changes_at_a_bound(knob, binding, calibration)
    return [path for path, new in made.items() if isinstance(new, int | float)]


def _is_swept(knob: Knob, binding: Binding, calibration: Calibration) -> bool:
    """Whether a knob moves only pulse amplitudes and frequencies, which all drivers can sweep."""
    made = _changes_at_a_bound(knob, binding, calibration)
    return all(path.endswith((".1.amplitude", ".frequency")) for path in made)


def _changes_at_a_bound(knob: Knob, binding: Binding, calibration: Calibration) -> Changes:
    """Shows what a knob moves, by setting it to a bound that it does not start at."""
    bound = knob.low if knob.low != knob.start else knob.high
    return binding.changes(bound, calibration)


def _binding(spec: KnobSpec, calibration: Calibration, target: Target, rx: RxRole) -> Binding:
    if spec.parameter in PULSE_PARAMETERS:
        absolute = spec.bounds is not None
        return pulse_binding(spec.parameter, calibration, target, rx, absolute=absolute)
    if spec.parameter is not None and is_shape(spec.parameter):
        return shape_binding(spec.parameter, calibration, target)
    if spec.parameter is not None:
        return bind_parameter(spec.parameter, calibration, target)
    paths = [_fill_placeholders(path, calibration, target) for path in spec.path or ()]
    return tie_paths(calibration, paths, spec.tie)


def _fill_placeholders(path: str, calibration: Calibration, target: Target) -> str:
    """Put the target's names in place of `{qubit}`, `{drive}`, `{flux1}` and the like."""
    names: dict[str, str | None] = {}
    for position, qubit in enumerate(target):
        own = {"qubit": qubit, **calibration.qubits[qubit].model_dump(exclude={"extra", "cross"})}
        names |= {f"{key}{position}": value for key, value in own.items()}
        if position == 0:
            names |= own
    if len(target) == 2:
        names["pair"] = calibration.pair_key(*target)
    known = {f"{{{key}}}": value for key, value in names.items() if value is not None}
    for placeholder, value in known.items():
        path = path.replace(placeholder, value)
    if "{" in path:
        stray = "{" + path.partition("{")[2].partition("}")[0] + "}"
        raise BadInput(f"{stray} means nothing for this target. {describe_choices(stray, known)}")
    return path


def _knob(name: str, spec: KnobSpec, binding: Binding, calibration: Calibration) -> Knob:
    current = binding.current
    grid = spec.quantity(spec.grid, current) if spec.grid else binding.grid
    if grid and binding.grid and abs(grid / binding.grid - round(grid / binding.grid)) > 1e-9:
        raise BadInput(f"The platform's grid is {binding.grid:g}. Use a multiple of it.")

    def check(value: float) -> None:
        changes = binding.changes(round(value / grid) * grid if grid else value, calibration)
        Inspector(calibration.with_changes(changes)).check_changes(changes)

    def reachable(bound: float) -> float:
        if not spec.around:
            check(bound)
            return bound
        for step in range(_NARROWING_STEPS):
            value = bound + (current - bound) * step / _NARROWING_STEPS
            with contextlib.suppress(LimitExceeded):
                check(value)
                return value
        check(current)
        return current

    low, high = spec.range(current)
    if low == high == 0:
        raise BadInput(
            f"{name} is now 0, so a percentage gives it no range. "
            "Give it a rough value first, or use absolute `bounds`."
        )
    return Knob(
        name,
        low=reachable(low),
        high=reachable(high),
        start=current,
        unit=spec.unit,
        grid=grid,
        step=spec.quantity(spec.step, current) if spec.step else None,
        periodic=spec.period is not None,
    )
