"""The kinds of evidence that the gate tells apart."""

from typing import Literal

Grounds = Literal[
    "verified",  # A study proved the gain.
    "checked",  # Played against the present values, and no worse.
    "nothing to lose",  # The target did not work before.
    "fitted",  # A record, or a fit that needs no check of its own.
    "set",  # The user's own value.
    "put back",  # The values from before a graph.
    "unchecked",  # Not played against the present values yet.
    "worse",  # Played against them, and worse.
    "modelled",  # Only a model has judged it.
]
"""What speaks for a change, or against it."""
