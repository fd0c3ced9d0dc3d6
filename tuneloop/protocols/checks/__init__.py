"""Plays what a fit proposes against the present values, before it may be written."""
