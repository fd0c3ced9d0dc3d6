"""Designs pulses on a model of the chip."""
