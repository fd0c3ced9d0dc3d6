"""Circuits from Qibo and OpenQASM, in the natives of a platform."""
