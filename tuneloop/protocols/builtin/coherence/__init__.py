"""How long a qubit keeps its state and its phase."""
