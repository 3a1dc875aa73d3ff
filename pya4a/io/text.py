"""Text as people save it: its encoding, its line ends, and its ways of writing numbers."""

import codecs
import math
import re
from pathlib import Path

from pya4a import limits
from pya4a.errors import FileFormatError
from pya4a.io.files import open_input
from pya4a.objects.labels.missing import is_missing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?|[+-]?[iI]nf")
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '\u00a0\u202f\u2009\u2019][0-9]{3})+(?:[.,][0-9]+)?")
# Digits in threes, by the mark that then must be the decimal one.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:,[0-9]{3})+(?:\.[0-9]*)?"),
    ",": re.compile(r"[+-]?[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?:,[0-9]*)?"),
}


def read_text(path: Path) -> str:
    """UTF-8, UTF-16 or Windows-1252."""
    limits.check(path.stat().st_size, limits.UNPACKED_BYTES, "bytes", "It")
    with open_input(path) as file:
        data = file.read()
    encodings = [name for mark, name in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:400].count(0) > len(data[:400]) / 4:
        encodings = ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding).rstrip("\x1a").lstrip("\ufeff")  # DOS marks the end
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        return text
    raise FileFormatError("It is damaged, or not a kind of file that pya4a reads.")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    return list(enumerate(re.split(r"\r\r?\n|\r|\n", text), 1))


def _as_number(word: str, decimal: str) -> float | None:
    if word.endswith("%"):
        percent = _as_number(word.rstrip("% \u00a0"), decimal)
        return None if percent is None else percent / 100
    if _GROUPED[decimal].fullmatch(word):
        word = word.replace("," if decimal == "." else ".", "")
    if decimal == ",":
        if "." in word:
            return None
        word = word.replace(",", ".")
    return float(word.lower().replace("d", "e")) if _PLAIN.fullmatch(word) else None


def _tidy(word: str) -> str:
    word = word.strip().replace("\u2212", "-")
    return re.sub(r"[^-+0-9.,]", "", word) if _SPACED.fullmatch(word) else word


def is_number(word: str) -> bool:
    return bool(_PLAIN.fullmatch(word) or marks_that_fit(word))


def marks_that_fit(word: str) -> list[str]:
    """Return the decimal marks with which a word is a number: none, one or both."""
    return [mark for mark in ".," if _as_number(_tidy(word), mark) is not None]


class Numbers:
    """Reads numbers that have the given decimal mark."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal

    def read(self, word: str, line: int) -> float:
        if self.decimal == "." and _PLAIN.fullmatch(word) and "d" not in word.lower():
            return float(word)
        if is_missing(word):
            return math.nan
        number = _as_number(_tidy(word), self.decimal)
        if number is None:
            raise FileFormatError(
                f"line {line}: {word.strip()!r:.60} is not a number. Use NA for a missing value."
            )
        return number


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return (
        "NA" if math.isnan(value) else repr(float(value)).removesuffix(".0").replace("inf", "Inf")
    )
