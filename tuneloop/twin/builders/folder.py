"""Writes a twin platform as an ordinary Qibolab folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tuneloop.twin.demo import PLATFORM_SOURCE
from tuneloop.twin.model import MODEL_FILE, Model, write_model


def write_platform(
    folder: Path, model: Model, parameters: Mapping[str, Any], calibration: Mapping[str, Any]
) -> Path:
    """Write the model, Qibolab's parameters and Qibocal's calibration, and `platform.py`."""
    folder.mkdir(parents=True, exist_ok=True)
    write_model(model, folder / MODEL_FILE)
    for name, content in (("parameters.json", parameters), ("calibration.json", calibration)):
        (folder / name).write_text(json.dumps(content, indent=4) + "\n", encoding="utf-8")
    (folder / "platform.py").write_text(PLATFORM_SOURCE, encoding="utf-8")
    return folder
