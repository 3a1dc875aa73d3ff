"""Read the tables of a TOML file, with errors that name the key."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from pya4a.arguments import count, numbers_in
from pya4a.errors import DataError, FileFormatError, within
from pya4a.io.cells.text import read_text
from pya4a.io.files import as_path, naming
from pya4a.wording import in_words, suggestion

_KINDS = {
    str: "text in quotes",
    bool: "true or false",
    dict: "a table, such as { name = value }",
    list: "a list in square brackets",
}


class Keys:
    """One table of the file. `name` is its dotted name, and paths are relative to `folder`."""

    def __init__(self, values: Mapping[str, Any], name: str, folder: Path) -> None:
        self.values, self.name, self.folder = dict(values), name, folder

    @classmethod
    def of_file(cls, file: Path) -> Self:
        with naming(file):
            text = read_text(file).replace("\r\n", "\n").replace("\r", "\n")
            try:
                return cls(tomllib.loads(text), "", file.parent)
            except tomllib.TOMLDecodeError as error:
                hint = " Write a path with / between its folders." if "\\" in text else ""
                raise FileFormatError(f"It is not valid TOML. {error}.{hint}") from None

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def full_name(self, key: str) -> str:
        return f"{self.name}.{key}" if self.name else key

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Put a key's name before any error that is raised in this block."""
        with within(self.full_name(key)):
            yield

    def allow(self, known: Iterable[str]) -> Self:
        """Refuse any other key than these, with its nearest spelling."""
        known = list(known)
        for key in self.values:
            if key not in known:
                raise DataError(f"There is no key {self.full_name(key)}. {suggestion(key, known)}")
        return self

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        """Return a value that must be text, true or false, a table or a list."""
        value = self.values.get(key, default)
        if key in self.values and not isinstance(value, kind):
            raise DataError(f"{self.full_name(key)} must be {_KINDS[kind]}, not {in_words(value)}.")
        return value

    def table(self, key: str) -> "Keys":
        return Keys(self.get(key, dict, {}), self.full_name(key), self.folder)

    def whole(self, key: str, default: int | None = None, least: int = 0) -> int | None:
        if key not in self.values:
            return default
        return count(self.values[key], self.full_name(key), least)

    def run_of(self, key: str) -> list[int] | None:
        """Return ages or years, which are given as one number, a list or text such as "2-5"."""
        value = self.values.get(key)
        if value is None:
            return None
        if isinstance(value, str):
            return numbers_in(value, self.full_name(key))
        items = value if isinstance(value, list) and value else [value]
        return [count(each, self.full_name(key), 0) for each in items]

    def paths(self, key: str) -> list[Path]:
        """Return the one path or the list of them. There are none if the key is absent."""
        value = self.values.get(key, [])
        texts = value if isinstance(value, list) else [value]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            raise DataError(f"{self.full_name(key)} must be a path in quotes, or a list of such.")
        paths = [self.folder / as_path(text) for text in texts]
        for path in paths:
            if not path.exists():
                raise FileFormatError(f"{self.full_name(key)}: there is no {path}.")
        return paths

    def path(self, key: str) -> Path | None:
        self.get(key, str)
        return next(iter(self.paths(key)), None)
