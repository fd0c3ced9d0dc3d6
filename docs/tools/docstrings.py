"""A Griffe extension for the API reference."""

import re

import griffe


class ExampleSections(griffe.Extension):
    """Griffe shows a doctest as code only under the heading `Examples:`, in the plural."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)
