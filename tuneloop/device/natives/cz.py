"""The CZ. Z rotations pass through it, so it needs nothing around it."""

from tuneloop.device.natives.kind import GateKind
from tuneloop.sequences.entanglers import IDEAL_GATES


class Cz(GateKind):
    """A flux pulse that takes 11 to 20 and back."""

    ideal = IDEAL_GATES["CZ"]
