"""Fits a model of the chip to the counts of past runs."""
