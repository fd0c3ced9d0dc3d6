"""Drive knobs on a qubit that stores both an RX and an RX90.

Qibolab makes every rotation from the RX90 then, and the RX plays only where it is asked for by
name. A measurement of one says nothing about the other, so each moves only with its own.
"""

import enum
from dataclasses import replace

from tuneloop.device.bindings import Binding
from tuneloop.device.calibration import Calibration, Target
from tuneloop.errors import BadInput
from tuneloop.tuning.spaces.parameters import bind_parameter

PULSE_PARAMETERS = ("drive.amplitude", "drive.beta", "rx.amplitude", "rx.beta")


class RxRole(enum.Enum):
    """What a search knows about the RX beside an RX90."""

    UNKNOWN = enum.auto()
    """The user's code plays whichever it likes, so `drive.*` moves both."""
    UNPLAYED = enum.auto()
    """Only the RX90 is measured, and the RX stays as it is."""
    MEASURED = enum.auto()
    """`drive.*` moves the RX90, and `rx.*` the RX."""


def pulse_binding(
    parameter: str, calibration: Calibration, target: Target, role: RxRole, *, absolute: bool
) -> Binding:
    """The binding of one of the `PULSE_PARAMETERS`. `absolute` is for a knob with `bounds`."""
    owner, _, quantity = parameter.partition(".")
    whole, half = (calibration.native_path(target[:1], gate) for gate in ("RX", "RX90"))
    if owner == "rx":
        if not (whole and half):
            raise BadInput(f"{parameter} is for an RX beside an RX90. Use drive.{quantity}.")
        if role is RxRole.UNPLAYED:
            raise BadInput(
                f"The RX of {target[0]} never plays here, since gates are made of its RX90. "
                "Use the objective `equator`, which measures both, to search and to verify."
            )
        return bind_parameter(f"drive.{quantity}", calibration.with_changes({half: None}), target)
    if not (whole and half) or role is RxRole.UNKNOWN:
        return bind_parameter(parameter, calibration, target)
    if not absolute:
        return bind_parameter(parameter, calibration.with_changes({whole: None}), target)
    # Absolute bounds on the amplitude are those of a pi pulse.
    both = bind_parameter(parameter, calibration, target)

    def changes(value: float, now: Calibration) -> dict[str, object]:
        made = both.changes(value, now)
        return {path: new for path, new in made.items() if path.startswith(f"{half}.")}

    return replace(both, changes=changes)
