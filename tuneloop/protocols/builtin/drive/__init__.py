"""Protocols for a qubit's drive pulses."""
