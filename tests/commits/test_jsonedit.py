import json

from hypothesis import given, settings
from hypothesis import strategies as st

from tuneloop.commits.platform_files import PlatformFiles
from tuneloop.device import paths

keys = st.sampled_from(["a", "b", "0", "0/drive", 'q"x', "\u00e9"])
leaves = st.one_of(st.none(), st.integers(), st.floats(-1e9, 1e9), st.sampled_from(['}",', ""]))
objects = st.dictionaries(keys, st.recursive(leaves, lambda inner: st.dictionaries(keys, inner)))


@settings(max_examples=80)
@given(
    objects, st.lists(keys, min_size=1, max_size=3), st.sampled_from([None, 1, "\t"]), st.booleans()
)
def test_an_edit_sets_one_value_and_reverts_to_the_byte(
    tmp_path_factory, document, steps, indent, crlf
):
    path = ".".join(steps)
    parents = [paths.lookup(document, ".".join(steps[:n])) for n in range(1, len(steps))]
    if not all(parent is None or isinstance(parent, dict) for parent in parents):
        path = steps[0]
    folder = tmp_path_factory.mktemp("edit")
    text = json.dumps(document, indent=indent).replace("\n", "\r\n" if crlf else "\n")
    (folder / "parameters.json").write_bytes(text.encode())
    files = PlatformFiles(folder)
    edit = files.set(path, [0.25, "new"])
    (edited,) = files.changed().values()
    assert json.loads(edited) == paths.replaced(
        document, paths.split(document, path), [0.25, "new"]
    )
    files.revert(edit)
    assert files.changed() == {}


def test_keys_may_hold_dots():
    assert paths.split({"q.1/drive": [{"a": 1}]}, "q.1/drive.0.a") == ("q.1/drive", 0, "a")
