"""A simulated chip. Its physics is in model.yaml."""

from pathlib import Path

from tuneloop.twin import load_platform


def create():
    return load_platform(Path(__file__).parent)
