"""The iSWAP, whose phases depend on when it plays."""

import math

from tuneloop.device.limits import LimitExceeded
from tuneloop.device.natives.kind import Element, Frames, GateKind
from tuneloop.sequences.entanglers import IDEAL_GATES
from tuneloop.sequences.program import Op


class Iswap(GateKind):
    """A flux pulse that exchanges 01 and 10."""

    ideal = IDEAL_GATES["iSWAP"]

    def lead_out(self, op: Op, frames: Frames, start: float) -> list[Element]:
        """The states change places, so each drive takes over the phase that the other one had.

        That is the program's Z rotations, the virtual Zs played so far, and the carrier's turns.
        """
        frames.are_compared = True
        frames.carriers = frames.carriers or _carriers(frames)
        first, second = op.qubits
        frames.folded[first], frames.folded[second] = frames.folded[second], frames.folded[first]
        one, other = frames.drives[first], frames.drives[second]
        ahead = (frames.carriers[one] - frames.carriers[other]) * start
        ahead += frames.played.get(one, 0.0) - frames.played.get(other, 0.0)
        return frames.shift({one: -ahead, other: ahead})


def _carriers(frames: Frames) -> dict[str, float]:
    calibration = frames.calibration
    if not calibration.limits.resets_phases:
        raise LimitExceeded(
            "An iSWAP needs carriers that start each shot at the same phase, and the Quantum "
            "Machines driver never resets them. Use a CZ, or set resets_phases in "
            "tuneloop-limits.yaml if yours does."
        )
    per_hertz = math.tau * 1e-9 * calibration.limits.phase_sign
    return {d: per_hertz * calibration.get(f"configs.{d}.frequency") for d in frames.drives}
