"""The text of a platform's two files, edited in memory until a commit writes it."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tuneloop.commits import jsonedit
from tuneloop.commits.history import Edit
from tuneloop.device import paths
from tuneloop.device.site import CALIBRATION_FILE, PARAMETERS_FILE

EMPTY = "{}\n"
"""What a missing calibration.json reads as."""


@lru_cache(maxsize=4)
def _parsed(text: str) -> Any:
    return json.loads(text.lstrip("\ufeff"))


class PlatformFiles:
    """parameters.json and calibration.json, addressed by path."""

    def __init__(self, folder: Path) -> None:
        self._parameters, self._calibration = folder / PARAMETERS_FILE, folder / CALIBRATION_FILE
        characterized = self._calibration.exists()
        self._original = {
            self._parameters: self._parameters.read_bytes().decode(),
            self._calibration: self._calibration.read_bytes().decode() if characterized else EMPTY,
        }
        self._texts = dict(self._original)

    def _address(self, path: str) -> tuple[Path, Any, str]:
        inner = path.removeprefix(f"{paths.CALIBRATION}.")
        file = self._parameters if inner == path else self._calibration
        return file, _parsed(self._texts[file]), inner

    def get(self, path: str) -> Any:
        _, document, inner = self._address(path)
        return paths.lookup(document, inner)

    def is_default(self, path: str) -> bool:
        """Whether the file leaves this field to Qibolab's default."""
        parent = self.get(path.rpartition(".")[0])
        return isinstance(parent, dict) and path.rpartition(".")[2] not in parent

    def set(self, path: str, value: Any) -> Edit:
        file, document, inner = self._address(path)
        keys = paths.split(document, inner)
        depth, text = jsonedit.existing(self._texts[file], keys)
        self._texts[file] = jsonedit.put(
            self._texts[file], keys, json.dumps(value, allow_nan=False)
        )
        # Either the value itself, or a null that has become an object on the way to it.
        old_text = text if depth == len(keys) or text == "null" else None
        old = paths.lookup(document, inner)
        return Edit(path=path, old=old, new=value, old_text=old_text, depth=depth)

    def revert(self, edit: Edit) -> Edit:
        """Restore the bytes from before `edit`, and return the edit that this amounts to."""
        file, document, inner = self._address(edit.path)
        keys, text = paths.split(document, inner), self._texts[file]
        _, current = jsonedit.existing(text, keys)
        for depth in range(len(keys), edit.depth - 1, -1):
            # An object that the edit added stays if others have put something in it since.
            if depth < len(keys) and jsonedit.existing(text, keys[:depth])[1] != "{}":
                break
            if depth > edit.depth:
                text = jsonedit.remove(text, keys[:depth])
            elif edit.old_text is not None:
                text = jsonedit.put(text, keys[:depth], edit.old_text)
        self._texts[file] = text
        return Edit(path=edit.path, old=edit.new, new=edit.old, old_text=current, depth=len(keys))

    def changed(self) -> dict[Path, str]:
        """The new text of each file that has changed."""
        return {file: text for file, text in self._texts.items() if text != self._original[file]}

    def check_loads(self) -> None:
        """Raise ValueError unless Qibolab loads the new parameters."""
        from qibolab import ConfigKinds, Parameters

        document = json.loads(self._texts[self._parameters].lstrip("\ufeff"))
        kinds = ConfigKinds.adapted()
        try:
            for config in document.pop("configs", {}).values():
                try:
                    kinds.validate_python(config)
                except ValidationError as error:
                    # A driver's own kinds are known only once its platform.py has run.
                    if error.errors()[0]["type"] != "union_tag_invalid":
                        raise
            Parameters.model_validate_json(json.dumps(document))
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise ValueError(
                f"Qibolab would not load the result ({place}: {first['msg']})"
            ) from None
