"""Measures a chip in rounds, and recalibrates what has drifted."""
