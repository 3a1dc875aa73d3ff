"""Files that are lines of numbers: Lowestoft, SAM and VPA-2BOX."""

import re
from functools import partial
from pathlib import Path
from typing import NamedTuple

from pya4a.errors import FileFormatError
from pya4a.io.decimals import DecimalMarks
from pya4a.io.text import Numbers, numbered_lines, read_text

_WORD = re.compile(r"'[^']*'|\"[^\"]*\"|[^\s;]+")


class Line(NamedTuple):
    number: int
    text: str
    words: list[str]


class Lines:
    """The lines that are not empty or comments, taken one by one.

    With `titled`, the first line is a title, whatever it holds.
    """

    def __init__(self, path: Path, marks: DecimalMarks, titled: bool = True) -> None:
        self.path = path
        lines = numbered_lines(read_text(path))
        while (
            titled
            and len(lines) > 2
            and not lines[0][1].strip()
            and not re.match(r"\s*[0-9]", lines[1][1])
        ):
            lines.pop(0)
        self.title = " ".join(lines.pop(0)[1].split()).strip(",;") if titled else ""
        lines = [
            (n, text)
            for n, text in lines
            if text.strip(" \t,;\u00a0") and not text.lstrip().startswith("#")
        ]
        # The opening lines hold whole numbers, so a comma among them parts the fields.
        commas = any(re.match(r"\s*-?[0-9]+\s*,", text) for _, text in lines[:2])
        self.pending = [
            Line(
                number,
                text.strip(),
                _WORD.findall(_without_comment(text.replace(",", " ") if commas else text)),
            )
            for number, text in reversed(lines)
        ]
        self.last = lines[-1][0] if lines else 1
        words = [(line.number, word) for line in self.pending[::-1] for word in line.words]
        delimiter = "," if commas else " "
        marks.register(delimiter, lambda: words)
        self._decide = partial(marks.numbers, words, delimiter, str(path))
        self._numbers: Numbers | None = None

    def __bool__(self) -> bool:
        return bool(self.pending)

    def peek(self, ahead: int = 0) -> list[str]:
        return self.pending[-1 - ahead].words if ahead < len(self.pending) else []

    def take(self, what: str) -> Line:
        if not self.pending:
            raise FileFormatError(f"line {self.last}: the file ends before {what}.")
        if self._numbers is None:
            self._numbers = self._decide()
        return self.pending.pop()

    def numbers(self, line: Line, count: int, what: str) -> list[float]:
        """The first `count` words of a line that was taken."""
        assert self._numbers
        if len(line.words) < count:
            raise FileFormatError(
                f"line {line.number}: {what} needs {count} numbers, and has {len(line.words)}. "
                "Is the file cut short?"
            )
        return [self._numbers.read(word, line.number) for word in line.words[:count]]

    def integers(self, count: int, what: str) -> list[int]:
        line = self.take(what)
        numbers = self.numbers(line, count, what)
        if not all(number.is_integer() and abs(number) < 1e15 for number in numbers):
            raise FileFormatError(f"line {line.number}: {what} must be whole numbers.")
        return [int(number) for number in numbers]

    def span(self, what: str, count: int = 2) -> range:
        line = self.pending[-1].number if self.pending else self.last
        first, last, *_ = self.integers(count, f"the first and last {what}")
        if last < first:
            raise FileFormatError(
                f"line {line}: the last {what}, {last}, is before the first, {first}."
            )
        return range(first, last + 1)


def _without_comment(text: str) -> str:
    return re.sub(r"(?<=\s)#(?!N/A).*", "", text)


def are_integers(words: list[str], count: int) -> bool:
    return len(words) >= count and all(
        re.fullmatch(r"-?[0-9]+(\.0*)?", word) for word in words[:count]
    )
