"""A run: its folder, its lifecycle, and the session in which its steps play and commit."""
