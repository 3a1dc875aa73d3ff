"""Decide whether a point or a comma is the decimal mark of each table."""

import re
from collections.abc import Callable, Iterable

from pya4a.errors import DataError, FileFormatError, warn
from pya4a.io.text import Numbers, marks_that_fit

Word = tuple[int, str]  # A line's number, and a cell's text.
_REMEDY = 'Say which is the decimal mark, with decimal="," or "." (--decimal).'


class DecimalMarks:
    """The decimal marks of the files that are read together.

    The user's mark decides, or else the table's own numbers. If every number could be read both
    ways, as 12.345 can, the other tables with the same delimiter decide.
    """

    def __init__(self, given: str | None = None) -> None:
        if given not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ",", not {given!r}.')
        self._given = given
        self._tables: dict[str, list[Callable[[], Iterable[Word]]]] = {}

    def register(self, delimiter: str, words: Callable[[], Iterable[Word]]) -> None:
        """Offer a file's cells as evidence. They are scanned only if another file is in doubt."""
        self._tables.setdefault(delimiter, []).append(words)

    def numbers(self, words: Iterable[Word], delimiter: str, source: str) -> Numbers:
        """Return the reader for a table's numbers."""
        if self._given:
            return Numbers(self._given)
        words = list(words)
        shown, doubtful = _evidence(words)
        if len(shown) == 2:
            (line, word), (other_line, other) = sorted(shown.values())
            raise FileFormatError(
                f"line {other_line}: '{other.strip()}' has another decimal mark than "
                f"'{word.strip()}' on line {line}. Use one throughout."
            )
        if shown or not doubtful:
            return Numbers(next(iter(shown), "."))
        line, word = doubtful.get(",") or doubtful["."]
        # A table that holds 1234 does not group its thousands.
        is_ungrouped = any(re.fullmatch(r"\s*[0-9]{4,}\s*", text) for _, text in words)
        if "," not in doubtful and (delimiter == "," or is_ungrouped):
            return Numbers(".")
        return Numbers(self._settle(line, word.strip(), delimiter, source))

    def _settle(self, line: int, word: str, delimiter: str, source: str) -> str:
        beside = {
            mark for table in self._tables.get(delimiter, []) for mark in _evidence(table())[0]
        }
        if len(beside) == 1:
            if (mark := beside.pop()) not in word:
                warn(
                    f"{source}: line {line}: the mark in '{word}' is taken to separate thousands, "
                    f"because the other tables have '{mark}' as their decimal mark."
                )
            return mark
        if "," in word or delimiter == ";" or beside:
            raise FileFormatError(
                f"line {line}: '{word}' is ambiguous, as its mark may be a decimal or separate "
                f"thousands. {_REMEDY}"
            )
        warn(
            f"{source}: line {line}: the point in '{word}' is taken as a decimal mark, though "
            f"every point in the table could separate thousands. {_REMEDY}"
        )
        return "."


def _evidence(words: Iterable[Word]) -> tuple[dict[str, Word], dict[str, Word]]:
    """Find the first number that proves each decimal mark, and the first doubtful use of each."""
    shown: dict[str, Word] = {}
    doubtful: dict[str, Word] = {}
    for line, word in words:
        if "," not in word and ("." not in word or "." in shown):
            continue
        marks = marks_that_fit(word)
        if len(marks) == 1:
            shown.setdefault(marks[0], (line, word))
        elif marks:
            doubtful.setdefault("," if "," in word else ".", (line, word))
    return shown, doubtful
