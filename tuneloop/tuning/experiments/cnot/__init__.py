"""Experiments on the cross-resonance CNOT."""
