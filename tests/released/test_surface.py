"""A program written against a release keeps working. Never edit a recorded surface."""

import json
from pathlib import Path

from released.surface import options, signatures

RELEASED = json.loads((Path(__file__).parent / "surface-v1.json").read_text())


def accepts(new, old):
    """Whether every call that the old parameters allowed still binds to the same names."""
    now = {name: (kind, required) for name, kind, required in new}
    positional = [[name for name, kind, _ in each if "POSITIONAL" in kind] for each in (new, old)]
    was_required = {name for name, _, required in old if required}
    return (
        positional[0][: len(positional[1])] == positional[1]
        and all(name in now for name, _, _ in old)
        and all(
            name in was_required for name, kind, required in new if required and "VAR" not in kind
        )
    )


def test_released_names_take_their_released_arguments():
    present = signatures()
    broken = [
        name
        for name, old in RELEASED["signatures"].items()
        if name not in present or not accepts(present[name], old)
    ]
    assert broken == []


def test_released_commands_and_built_ins_keep_their_options():
    present = options()
    lost = {
        name: set(old) - set(present.get(name, ())) for name, old in RELEASED["options"].items()
    }
    assert {name: gone for name, gone in lost.items() if gone or name not in present} == {}


def test_a_changed_signature_is_noticed():
    old = [["a", "POSITIONAL_OR_KEYWORD", True], ["b", "POSITIONAL_OR_KEYWORD", False]]
    assert accepts([*old, ["c", "KEYWORD_ONLY", False]], old)
    assert not accepts(old[::-1], old)
    assert not accepts(old[:1], old)
    assert not accepts([*old, ["c", "KEYWORD_ONLY", True]], old)
