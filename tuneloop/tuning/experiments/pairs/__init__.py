"""Experiments on two-qubit gates."""
