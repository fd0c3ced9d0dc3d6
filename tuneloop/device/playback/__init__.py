"""From gate-level programs to calls of the instruments."""
