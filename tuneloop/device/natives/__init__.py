"""The kinds of two-qubit native gate, one file each, and which of them a pair has."""

from tuneloop.device.natives.cnot import Cnot
from tuneloop.device.natives.cz import Cz
from tuneloop.device.natives.iswap import Iswap
from tuneloop.device.natives.kind import GateKind
from tuneloop.device.natives.lookup import ENTANGLERS, coupled_pairs, entangler, native_op

KINDS: dict[str, GateKind] = {kind.ideal.name: kind for kind in (Cz(), Iswap(), Cnot())}

__all__ = ["ENTANGLERS", "KINDS", "coupled_pairs", "entangler", "native_op"]
