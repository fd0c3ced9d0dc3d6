"""Fits for the readout: single shots, raw traces and three levels."""
