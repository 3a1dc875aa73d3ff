"""Opening and replacing files, with errors that name them."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from pya4a.errors import DataError, Error, FileFormatError, FileLimitError, LimitError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """With ~ as the home folder, as in R."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"A path is needed here, not {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111  (pathlib's raises on an unknown user)


def open_input(path: PathLike) -> BinaryIO:
    """Open a file of data. Every reader opens its files here."""
    return as_path(path).open("rb")


@contextmanager
def naming(path: PathLike, action: str = "read") -> Iterator[None]:
    """Put the file's name before the message of any error inside."""
    try:
        yield
    except Error as error:
        kind = FileLimitError if type(error) is LimitError else type(error)
        raise kind(f"{path}: {error}") from None
    except OSError as error:
        raise FileFormatError(f"Cannot {action} {path}: {error.strerror or error}.") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of `path` once it is whole."""
    target = as_path(path)
    with naming(path, "write"), tempfile.TemporaryDirectory(".tmp", ".", target.parent) as folder:
        draft = Path(folder) / target.name
        yield draft
        draft.replace(target)


@contextmanager
def replacing_in(folder: Path) -> Iterator[Path]:
    """A temporary folder, whose files go into `folder` once all are whole."""
    prepare_folder(folder)
    with naming(folder, "write"), tempfile.TemporaryDirectory(".tmp", ".", folder) as drafts:
        yield Path(drafts)
        for draft in Path(drafts).iterdir():
            draft.replace(folder / draft.name)


def prepare_folder(folder: Path) -> None:
    with naming(folder, "make the folder"):
        folder.mkdir(parents=True, exist_ok=True)
