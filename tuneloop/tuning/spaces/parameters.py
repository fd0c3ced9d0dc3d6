"""Finds the binding of a named parameter, whether it is a qubit's, a pair's or a gate's own."""

from tuneloop.device.bindings import Binding
from tuneloop.device.calibration import Calibration, Target
from tuneloop.device.natives import KINDS
from tuneloop.errors import unknown
from tuneloop.tuning.spaces.pair_bindings import PAIR_PARAMETERS
from tuneloop.tuning.spaces.qubit_bindings import QUBIT_PARAMETERS


def bind_parameter(parameter: str, calibration: Calibration, target: Target) -> Binding:
    """The binding for a named parameter, such as `drive.amplitude`."""
    binders = QUBIT_PARAMETERS | PAIR_PARAMETERS
    for gate, kind in KINDS.items():
        binders |= {f"{gate.lower()}.{name}": bind for name, bind in kind.knobs().items()}
    if parameter not in binders:
        raise unknown("parameter", parameter, binders)
    return binders[parameter](calibration, target)
