"""Sweeps from the files that labs have."""
