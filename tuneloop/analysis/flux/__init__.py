"""Fits for flux lines and couplers."""
