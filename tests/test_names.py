"""A name means one thing in the whole package."""

import ast
from collections import defaultdict
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "tuneloop"
# Each protocol, orchestrator and rack has its own function by these names.
ROLES = {"acquire", "fit", "figures", "propose", "orchestrate"}
ROLES |= {"build_controller", "missing_configs"}
# A command, its page and its function in the API share one name.
FRONTS = ("api/", "cli/", "web/")


def defined_twice(kind, skipped_folders=()):
    files = defaultdict(set)
    for file in PACKAGE.rglob("*.py"):
        place = file.relative_to(PACKAGE).as_posix()
        if not place.startswith(skipped_folders):
            for node in ast.parse(file.read_text(encoding="utf-8")).body:
                if isinstance(node, kind):
                    files[node.name].add(place)
    return {name: sorted(places) for name, places in files.items() if len(places) > 1}


def test_no_class_name_is_defined_twice():
    assert defined_twice(ast.ClassDef) == {}


def test_no_shared_function_name_is_defined_twice():
    twice = defined_twice(ast.FunctionDef, FRONTS)
    assert twice.keys() >= ROLES
    assert {name: twice[name] for name in twice.keys() - ROLES if name[0] != "_"} == {}
