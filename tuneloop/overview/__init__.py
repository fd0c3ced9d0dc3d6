"""What spans many runs: their index, the state of a chip, and descriptions of what can be run."""
