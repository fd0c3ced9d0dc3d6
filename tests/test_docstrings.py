"""The public docstrings are complete, and every example in the package runs."""

import ast
import doctest
import importlib.util
import inspect
import re
import textwrap
from pathlib import Path

import numpy as np
import pytest

import tuneloop

PACKAGE = Path(tuneloop.__file__).parent
PUBLIC_MODULES = ["", ".sequences", ".toolkit", ".protocols", ".units", ".optimizers", ".twin"]
WITH_METHODS = ["AskTell", "Backend", "Lab", "Result", "Trial", "Walk"]
NEVER_MADE_BY_USERS = ["Lab", "Result", "Walk"]
EXTRAS = {"qibocal": "qibocal", "qiskit": "qiskit", "serve(": "waitress", "qblox": "q1simulator"}
"""A word in an example or its name, and the optional package that the example then needs."""


def list_public():
    """Every public function, class and method, by its name."""
    modules = [*PUBLIC_MODULES, *([".qiskit"] if importlib.util.find_spec("qiskit") else [])]
    found = {}
    for module in (importlib.import_module(f"tuneloop{name}") for name in modules):
        for name in module.__all__:
            member = getattr(module, name)
            if inspect.isfunction(member) or inspect.isclass(member):
                found[f"{module.__name__}.{name}"] = member
            for key, method in vars(member).items() if name in WITH_METHODS else ():
                if inspect.isfunction(method) and not key.startswith("_"):
                    found[f"{module.__name__}.{name}.{key}"] = method
    return found


PUBLIC = list_public()


def parse(member):
    return ast.parse(textwrap.dedent(inspect.getsource(member))).body[0]


def entries(member, *sections):
    """The names that these sections of a docstring explain."""
    bodies = re.findall(
        rf"^(?:{'|'.join(sections)}):\n((?:    .*\n?)+)", inspect.getdoc(member), re.MULTILINE
    )
    return set(re.findall(r"^    \*{0,2}(\w+): \S", "".join(bodies), re.MULTILINE))


def list_arguments(function):
    return {name for name in inspect.signature(function).parameters if name != "self"}


def list_bare_fields(cls):
    """The public fields that have no docstring under them."""
    body = parse(cls).body
    return {
        field.target.id
        for field, below in zip(body, [*body[1:], None], strict=True)
        if isinstance(field, ast.AnnAssign)
        and not field.target.id.startswith("_")
        and not isinstance(below, ast.Expr)
    }


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_explains_its_arguments_result_and_errors(name):
    function = PUBLIC[name]
    text, source = inspect.getdoc(function), parse(function)
    assert entries(function, "Args") == list_arguments(function)
    if ast.unparse(source.returns) != "None":
        assert re.search(r"^(Returns|Yields):$", text, re.MULTILINE)
    is_command = name.count(".") == 1
    if is_command or any(isinstance(node, ast.Raise) for node in ast.walk(source)):
        assert entries(function, "Raises")


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isclass(PUBLIC[name])])
def test_a_class_explains_its_arguments_and_fields(name):
    cls = PUBLIC[name]
    wanted = list_bare_fields(cls)
    has_constructor = any(getattr(node, "name", "") == "__init__" for node in parse(cls).body)
    if has_constructor and cls.__name__ not in NEVER_MADE_BY_USERS:
        wanted |= list_arguments(cls.__init__)
    assert wanted - entries(cls, "Args", "Attributes") == set()


def test_every_public_name_has_an_example():
    # mkdocstrings shows `>>>` as code only under the plural heading.
    example = re.compile(r"^Examples:\n.*^    >>> ", re.MULTILINE | re.DOTALL)
    assert [name for name in PUBLIC if not example.search(inspect.getdoc(PUBLIC[name]))] == []


def list_examples():
    """The module, name, line and text of each docstring that has an example."""
    for file in sorted(PACKAGE.rglob("*.py")):
        if ">>> " not in (source := file.read_text()):
            continue
        parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        top = ast.parse(source).body
        named = [(node.name, node) for node in top if hasattr(node, "name")]
        named += [
            (f"{name}.{method.name}", method)
            for name, node in named
            for method in node.body
            if isinstance(method, ast.FunctionDef)
        ]
        for name, node in named:
            if ">>> " in (text := ast.get_docstring(node) or ""):
                yield pytest.param(module, name, node.body[0].lineno, text, id=f"{module}:{name}")


@pytest.mark.slow
@pytest.mark.parametrize(("module", "name", "line", "text"), list(list_examples()))
def test_an_example_runs(module, name, line, text):
    """It starts in an empty folder, with `tuneloop`, `np`, `Path` and its own subject imported."""
    for word, package in EXTRAS.items():
        if word in f"{module} {name} {text}" and importlib.util.find_spec(package) is None:
            pytest.skip(f"{package} is not installed")
    home, subject = importlib.import_module(module), name.partition(".")[0]
    names = {"tuneloop": tuneloop, "np": np, "Path": Path, subject: getattr(home, subject)}
    example = doctest.DocTestParser().get_doctest(text, names, name, home.__file__, line - 1)
    complaints = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(
        example, out=complaints.append
    )
    assert not outcome.failed, "".join(complaints)
    assert outcome.attempted == text.count(">>> "), "An example is skipped."
