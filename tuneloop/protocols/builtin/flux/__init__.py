"""Protocols for flux lines and couplers."""
