"""The record of a run: what it read, what it advised, and which files it wrote."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from pya4a.errors import FileFormatError
from pya4a.io.files import naming, open_input
from pya4a.wording import listing

RECORD = "record.json"
FORMAT = 1
FOLDERS = ("data", "model", "output", "report")
RECORD_PATH = f"model/{RECORD}"
_TABLES = ("written", "forecast", "reference_points")


def checksum(path: Path) -> str:
    with naming(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def relative_name(path: Path, folder: Path) -> str:
    """Write a path from a folder, with / as on every system."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return path.absolute().as_posix()


def read_record(path: Path, is_input: bool = False) -> dict[str, Any]:
    """Read a run's record. One that `is_input` is protected from being replaced."""
    with naming(path):
        with open_input(path) if is_input else path.open("rb") as file:
            content = file.read()
        try:
            record = json.loads(content)
        except ValueError:
            record = None
        if isinstance(record, dict) and record.get("format", FORMAT) != FORMAT:
            raise FileFormatError("A later release of pya4a wrote it. Update pya4a to read it.")
        if not isinstance(record, dict) or not all(
            isinstance(record.get(k), dict) for k in _TABLES
        ):
            raise FileFormatError("It is damaged, or is not the record of a run.")
        return record


def write_record(entries: Mapping[str, object], drafts: Path) -> None:
    """Add the record to a run's other files, with the checksum of each."""
    files = sorted(path for path in drafts.rglob("*") if path.is_file())
    written = {relative_name(path, drafts): checksum(path) for path in files}
    record = {"format": FORMAT, **entries, "written": written}
    text = json.dumps(record, indent=2, ensure_ascii=False, default=str)
    (drafts / RECORD_PATH).write_text(f"{text}\n", "utf-8", "replace")


def earlier_output(folder: Path) -> dict[str, str | None]:
    """List the files that the last run wrote in a folder, with their checksums."""
    if not (folder / RECORD_PATH).exists():
        return {}
    written = read_record(folder / RECORD_PATH)["written"]
    # A record cannot name a file elsewhere, which would then be removed.
    own = {name: digest for name, digest in written.items() if _is_in_a_folder_of_output(name)}
    return own | {RECORD_PATH: None}


def _is_in_a_folder_of_output(name: str) -> bool:
    parts = PurePosixPath(name).parts
    return len(parts) == 2 and parts[0] in FOLDERS and parts[1] != ".." and "\\" not in name


def refuse_losing_files(folder: Path, names: Iterable[str]) -> None:
    """Refuse to replace a file that no run wrote, or a Word report that was edited since."""
    earlier = earlier_output(folder)
    present = [name for name in names if os.path.lexists(folder / name)]
    others = [name for name in present if name not in earlier]
    if others:
        raise FileFormatError(
            f"{folder} has {listing(others)}, which no earlier run wrote. Move them, or write to "
            "another folder, so that they are not lost."
        )
    for name in present:
        if name.endswith(".docx") and checksum(folder / name) != earlier[name]:
            raise FileFormatError(
                f"{folder / name} was edited after the last run. Rename it to keep your changes, "
                "or delete it."
            )
