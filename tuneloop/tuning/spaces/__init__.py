"""Search spaces: knobs, and the platform values that they set."""
