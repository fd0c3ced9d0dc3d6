"""An SQLite index of the runs and commits, which can be built again from their folders."""
