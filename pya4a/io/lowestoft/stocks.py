"""Assign Lowestoft tables to a stock's slots, by their files' names or by their codes."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from pya4a.errors import FileFormatError, warn
from pya4a.io.decimals import DecimalMarks
from pya4a.io.lowestoft.names import READ_CODES
from pya4a.io.lowestoft.reading import CodedTable, read_tables
from pya4a.io.omissions import left_out
from pya4a.io.slot_tables import SlotTables
from pya4a.objects.quant import AGE, ALL_AGES, Quant
from pya4a.wording import listing

_TOTALS = ("landings", "discards", "catch")


def from_named(slots: Mapping[Path, str], marks: DecimalMarks) -> SlotTables:
    """Go by the names alone, since SAM's files often all have the same code."""
    return _assembled(zip(read_tables(list(slots), marks), slots.values(), strict=True))


def from_listed(files: Sequence[Path], marks: DecimalMarks) -> SlotTables:
    """Read the tables of an index file, by their codes or else in the usual order."""
    tables = read_tables(files, marks)
    codes = [table.code for table in tables]
    if len(set(codes)) < len(codes) or not set(codes[:8]) <= READ_CODES.keys():
        warn(
            f"The codes in the tables' headers are {listing(codes)}, so the tables are taken in "
            "the usual order."
        )
        codes = list(range(1, 9)) + [0] * len(codes)
    return _by_codes(tables, codes)


def from_codes(files: Sequence[Path], marks: DecimalMarks) -> SlotTables:
    """Read tables that have neither an index file nor known names."""
    tables = read_tables(files, marks)
    codes = [table.code for table in tables]
    if len(set(codes)) < len(codes):
        found = listing((f"{table.file.name} has {table.code}" for table in tables), 30)
        raise FileFormatError(
            f"Neither the names nor the codes of the tables in {files[0].parent} say what each "
            f"holds: {found}. Name them cn, cw, sw, mo, nm, pf and pm, or add an index file."
        )
    return _by_codes(tables, codes)


def _by_codes(tables: Sequence[CodedTable], codes: Sequence[int]) -> SlotTables:
    pairs = list(zip(tables, codes, strict=False))
    for table in (table for table, code in pairs if code not in READ_CODES):
        left_out(f"{table.file} is not read, as its code does not say what it holds.")
    parts = _assembled((table, READ_CODES[code]) for table, code in pairs if code in READ_CODES)
    all_landed = parts.tables.keys().isdisjoint(("catch", "catch_n", "discards", "discards_n"))
    if "landings" in parts.tables and all_landed:
        parts.add("catch", parts.tables["landings"], parts.sources["landings"])
    return parts


def _assembled(tables: Iterable[tuple[CodedTable, str]]) -> SlotTables:
    parts = SlotTables()
    for (file, _, quant), slot in tables:
        parts.add(slot, _as_total(quant, file) if slot in _TOTALS else quant, str(file))
    return parts


def _as_total(quant: Quant, file: Path) -> Quant:
    if (quant.values != quant.values[:1])[~np.isnan(quant.values)].any():
        raise FileFormatError(f"{file} should hold a total for each year, but is by age.")
    return quant.along(AGE, ALL_AGES, lambda values: values[:1])
