"""Optimizers that fit a model to the trials: `gauss-newton`, `surface` and `profile`."""
