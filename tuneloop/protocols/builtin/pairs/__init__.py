"""Protocols for two-qubit gates."""
