"""Command-line runs that wait their turn, each in a process that outlives the server."""
