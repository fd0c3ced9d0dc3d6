"""The kinds of two-qubit native gate, and which of them a pair has."""

from tuneloop.device.natives.lookup import ENTANGLERS, coupled_pairs, entangler, native_op

__all__ = ["ENTANGLERS", "coupled_pairs", "entangler", "native_op"]
