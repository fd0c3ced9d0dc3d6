"""The text of a platform's two files, edited in memory until a commit writes it."""

import json
from functools import lru_cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tuneloop import durable
from tuneloop.commits import jsonedit
from tuneloop.commits.history import Edit
from tuneloop.device import paths
from tuneloop.device.platform_folder import CALIBRATION_FILE, PARAMETERS_FILE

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

    def _address(self, path: str) -> tuple[Path, paths.Keys]:
        """The file, and the keys within it. The natives tell where a name with dots ends."""
        keys = paths.split(self.document(), path)
        if keys[0] == paths.CALIBRATION:
            return self._calibration, keys[1:]
        return self._parameters, keys

    def get(self, path: str) -> Any:
        return paths.lookup(self.document(), path)

    def set(self, path: str, value: Any) -> Edit:
        (file, keys), old = self._address(path), self.get(path)
        depth, text = jsonedit.existing(self._texts[file], keys)
        self._texts[file] = jsonedit.put(
            self._texts[file], keys, json.dumps(value, allow_nan=False)
        )
        # Either the value itself, or a null that has become an object on the way to it.
        old_text = text if depth == len(keys) or text == "null" else None
        return Edit(path=path, old=old, new=value, old_text=old_text, depth=depth)

    def revert(self, edit: Edit) -> Edit:
        """Restore the bytes from before `edit`, and return the edit that this amounts to."""
        file, keys = self._address(edit.path)
        text = self._texts[file]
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

    def restore(self, file: Path) -> None:
        """Give a file on disk the content that it had when it was read."""
        original = self._original[file]
        if (file.read_bytes().decode() if file.exists() else EMPTY) == original:
            return
        if original == EMPTY:
            file.unlink()
        else:
            durable.write_bytes(file, original.encode())

    def document(self) -> dict[str, Any]:
        """Both files as they are written, with calibration.json under the key `calibration`."""
        records = _parsed(self._texts[self._calibration])
        return {**_parsed(self._texts[self._parameters]), paths.CALIBRATION: records}

    def as_loaded(self) -> dict[str, Any]:
        """`document` as Qibolab loads it, with its defaults filled in.

        Raises:
            ValueError: Qibolab does not load the parameters.
        """
        return self.document() | _load(self._texts[self._parameters], "does not load it")

    def check_loads(self) -> None:
        """Raise ValueError unless Qibolab loads the new parameters."""
        _load(self._texts[self._parameters], "would not load the result")


def _load(text: str, failure: str) -> dict[str, Any]:
    from qibolab import ConfigKinds, Parameters

    document = dict(_parsed(text))
    configs, kinds = dict(document.pop("configs", {})), ConfigKinds.adapted()
    try:
        for name, config in configs.items():
            try:
                configs[name] = json.loads(kinds.validate_python(config).model_dump_json())
            except ValidationError as error:
                # A driver's own kinds are known only once its platform.py has run.
                if error.errors()[0]["type"] != "union_tag_invalid":
                    raise
        parameters = Parameters.model_validate_json(json.dumps(document))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise ValueError(f"Qibolab {failure} ({place}: {first['msg']})") from None
    return {**json.loads(parameters.model_dump_json()), "configs": configs}
