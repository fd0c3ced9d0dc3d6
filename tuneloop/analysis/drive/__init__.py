"""Fits for a qubit's drive pulses."""
