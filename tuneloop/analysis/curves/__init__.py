"""Fits of general curves: lines, oscillations and decays."""
