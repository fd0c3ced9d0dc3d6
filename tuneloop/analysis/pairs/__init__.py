"""Fits for two-qubit gates."""
