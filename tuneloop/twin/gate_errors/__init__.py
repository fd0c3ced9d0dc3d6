"""The true errors of gates, and the least that their knobs allow. See `twin.truth`."""
