"""Qibocal's protocols as steps of a run, and inside objectives."""
