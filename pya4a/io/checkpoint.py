"""Store the finished fits of `explore` or `evaluate`, so that an interrupted run can resume.

The file has one JSON object on each line. The first identifies the data and the starting model,
and each of the others is the result of one fit, or of one year of a closed loop.
"""

import base64
import json
from typing import Any

import numpy as np

from pya4a.errors import FileFormatError
from pya4a.io.files import PathLike, as_path, naming
from pya4a.io.replacing import prepare_folder, replacing, sync

FORMAT_VERSION = 1
FILE_NAME = "fits.jsonl"
_FORMAT = "pya4a checkpoint"


class Checkpoint:
    """The checkpoint file of a folder, which is created if there is none.

    `results` holds the stored results by their keys. A line that a crash cut short is ignored.
    """

    def __init__(self, folder: PathLike, model: str) -> None:
        prepare_folder(as_path(folder))
        self.path = as_path(folder) / FILE_NAME
        if not self.path.exists():
            header = {"format": _FORMAT, "format_version": FORMAT_VERSION, "model": model}
            with replacing(self.path) as draft:
                draft.write_text(json.dumps(header), "utf-8")
        with naming(self.path), self.path.open("rb") as file:
            _check(_parsed(file.readline()), model)
            lines = map(_parsed, file)
            self.results = {
                line["key"]: line["result"] for line in lines if line.keys() == {"key", "result"}
            }

    def add(self, key: str, result: dict[str, Any]) -> None:
        line = json.dumps({"key": key, "result": result}, default=_encoded)
        with naming(self.path, "write"), self.path.open("ab") as file:
            file.write(f"\n{line}".encode())
            sync(file)


def _check(header: dict[str, Any], model: str) -> None:
    if header.get("format") != _FORMAT:
        raise FileFormatError("It is damaged, or not a checkpoint. Give another folder.")
    if header.get("format_version") != FORMAT_VERSION:
        raise FileFormatError("It is from a newer pya4a. Upgrade, or give another folder.")
    if header.get("model") != model:
        raise FileFormatError(
            "It is the checkpoint of other data or settings, or of another model to start from. "
            "Give another folder."
        )


def _encoded(item: Any) -> Any:
    if isinstance(item, np.generic):
        return item.item()
    return {"float64": base64.b64encode(item.astype("<f8").tobytes()).decode()}


def _decoded(item: dict[str, Any]) -> Any:
    if item.keys() == {"float64"}:
        return np.frombuffer(base64.b64decode(item["float64"]), "<f8").astype(float)
    return item


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        found = json.loads(line, object_hook=_decoded)
    except (ValueError, TypeError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
