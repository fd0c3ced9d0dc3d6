"""Search spaces, the objective interface, the search and its verification. Begin at `study.py`."""
