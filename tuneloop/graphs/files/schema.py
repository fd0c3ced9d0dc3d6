"""The keys of a graph's file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from tuneloop.graphs.files.conditions import Condition
from tuneloop.tuning.study_file import Seconds
from tuneloop.userfiles import Schema, listed

MAX_STEPS = 200
"""With those of nested graphs."""
MAX_RETRIES = 10
MAX_REPEATS = 100


def _attempts(value: Any) -> Any:
    if type(value) is int and 0 <= value <= MAX_RETRIES:
        return [{}] * value
    if not isinstance(value, dict | list):
        raise ValueError(f"give a count up to {MAX_RETRIES}, or the settings to try, as a list")
    return listed(value)


def _step_name(name: str) -> str:
    if not (0 < len(name) <= 60 and all(c.isalnum() or c in "_- " for c in name)):
        raise ValueError("a step's name takes up to 60 letters, digits, spaces, '_' and '-'")
    return name


_Threshold = Annotated[str, AfterValidator(lambda text: Condition.parse(text).text)]
_Settings = Annotated[dict[str, Any], BeforeValidator(lambda value: value or {})]


class ActionSpec(Schema):
    """Exactly one key names what to do: by name, by path or, in Python, as the object."""

    protocol: Any = None
    measure: Any = None
    qibocal: Any = None
    set: _Settings = Field(default_factory=dict)


class CriterionSpec(ActionSpec):
    spec: Annotated[list[_Threshold], BeforeValidator(listed)] = Field(default_factory=list)


_Criterion = Annotated[
    CriterionSpec, BeforeValidator(lambda v: v if isinstance(v, dict) else {"spec": v})
]


class StepEntry(ActionSpec):
    study: Any = None
    graph: Any = None
    name: Annotated[str, AfterValidator(_step_name)] | None = None
    needs: Annotated[list[str], BeforeValidator(listed)] | None = None
    targets: Literal["qubits", "pairs", "couplers"] | None = None
    retry: Annotated[
        list[dict[str, Any]], Field(max_length=MAX_RETRIES), BeforeValidator(_attempts)
    ] = Field(default_factory=list)
    until: _Criterion | None = None
    at_most: Annotated[int, Field(ge=1, le=MAX_REPEATS)] = 3
    check: _Criterion | None = None
    only_if_needed: StrictBool = False
    on_request: StrictBool = False
    fresh: Seconds | None = None
    skip_failed: StrictBool | None = None
    optional: StrictBool = False
    propose: StrictBool = True


class GraphSpec(Schema):
    version: Literal[1] = 1
    description: str = ""
    orchestrator: str = "basic"
    skip_failed: StrictBool | None = None
    from_scratch: StrictBool = False
    results: list[str] | None = None
    parameters: _Settings = Field(default_factory=dict)
    steps: Annotated[list[Any], Field(min_length=1, max_length=MAX_STEPS)]
