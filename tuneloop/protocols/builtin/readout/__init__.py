"""Protocols for the readout."""
