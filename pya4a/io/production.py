"""Read a total catch and indices by year, as users of JABBA and SPiCT keep them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pya4a.errors import FileFormatError, warn
from pya4a.io.decimals import DecimalMarks
from pya4a.io.files import PathLike, as_path, naming
from pya4a.io.formats import Format, format_of_file
from pya4a.io.gathering import files_in, sheets_in
from pya4a.io.named_objects import nested_items
from pya4a.io.omissions import left_out
from pya4a.io.r.files import read_objects
from pya4a.io.tables.named import Table, tables_of
from pya4a.io.tables.sheets import SUFFIXES
from pya4a.io.tables.surveys import join_spellings
from pya4a.objects.by_year import annual_catch, annual_index, total_of_fleets, with_years_as_index
from pya4a.objects.labels.columns import (
    is_bare_total,
    names_catch,
    names_logarithms,
    names_no_index,
    names_uncertainty,
)
from pya4a.objects.labels.tables import mentions_indices
from pya4a.objects.quant import YEAR
from pya4a.wording import listing, suggestion


@dataclass(eq=False)
class Series:
    """A table with a row a year. `source` names it in messages."""

    name: str
    source: str
    frame: pd.DataFrame

    @property
    def holds_errors(self) -> bool:
        # JABBA's files have names such as seSWO.csv.
        return names_uncertainty(self.name)


def read_catch_and_indices(
    path: PathLike,
    decimal: str | None = None,
    indices_path: PathLike | None = None,
    name: str | None = None,
) -> tuple[pd.Series, pd.DataFrame]:
    """Read the catch, and a column for each index.

    The data are one table of both, or separate tables: in two files, a folder, a workbook or a
    list in an R file. `name` chooses among the lists of an R file.
    """
    marks = DecimalMarks(decimal)
    tables = _tables_at(as_path(path), marks, name)
    if indices_path is not None:
        catches = [each for each in tables if len(tables) == 1 or names_catch(each.name)]
        others = _tables_at(as_path(indices_path), marks, name)
        indices = [each for each in others if len(others) == 1 or _holds_indices(each)]
    elif len(tables) == 1:
        with naming(tables[0].source):
            return _split(tables[0].frame)
    else:
        catches = [each for each in tables if names_catch(each.name)]
        indices, others = [each for each in tables if _holds_indices(each)], []
    if len(catches) != 1 or not indices:
        raise FileFormatError(
            f"{path} needs one table with 'catch' in its name, and one with 'cpue', 'index' or "
            f"'survey'. It has: {listing(each.name for each in [*tables, *others]) or 'none'}."
        )
    for each in (each for each in [*tables, *others] if each not in (*catches, *indices)):
        hint = " To use known errors, give fixed_cv." * each.holds_errors
        left_out(f"{each.source} is not read.{hint}")
    columns = [_index_columns(each.frame, each.source) for each in indices]
    return total_of_fleets(catches[0].frame, catches[0].source), pd.concat(
        columns, axis=1
    ).sort_index()


def _holds_indices(table: Series) -> bool:
    return mentions_indices(table.name) and not table.holds_errors


def _split(frame: pd.DataFrame) -> tuple[pd.Series, pd.DataFrame]:
    """Separate the one column of catch from the indices."""
    catches = [title for title in frame if names_catch(title)] or list(filter(is_bare_total, frame))
    if len(catches) != 1 or frame.shape[1] < 2:
        raise FileFormatError(
            "It needs a column of years, one column named catch, and one for each index. Besides "
            f"the years it has: {listing(frame, 30) or 'none'}. Indices in a file of their own go "
            "after it in the command."
        )
    indices = frame.drop(columns=catches)
    if others := [title for title in indices if names_no_index(title) or is_bare_total(title)]:
        raise FileFormatError(
            f"{listing(others)} would be taken for an index. Remove or rename it."
        )
    catch = frame[catches[0]]
    return catch.loc[catch.first_valid_index() : catch.last_valid_index()], _index_columns(
        indices, ""
    )


def _index_columns(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    prefix = f"{source}: " * bool(source)
    unread = [title for title in frame if frame[title].isna().all()]
    if not all(names_no_index(title) for title in frame):
        unread += [title for title in frame if names_no_index(title)]
    for title in dict.fromkeys(unread):
        left_out(f"{prefix}the column {title} is not read as an index.")
    kept = frame.drop(columns=unread)
    for title in filter(names_logarithms, kept):
        warn(f"{prefix}'{title}' is read as it is. If it is a logarithm, give its exp().")
    if kept.shape[1] > 1:
        warn(f"{prefix}each of the columns {listing(kept, 100)} is read as an index.")
    return kept


def _tables_at(path: Path, marks: DecimalMarks, name: str | None) -> list[Series]:
    files = [f for f in files_in(path) if f.suffix.lower() in SUFFIXES] if path.is_dir() else [path]
    formats = {file: format_of_file(file) for file in files}
    if list(formats.values()) == [Format.R]:
        return _in_r_file(files[0], name)
    sheets = [sheet for file, found in formats.items() for sheet in sheets_in(file, found, marks)]
    tables = [table for sheet in sheets for table in tables_of(sheet)]
    known = [table for table in tables if names_catch(table.name) or mentions_indices(table.name)]
    usable = [table for table in tables if not table.fault] or tables
    read = known if len(usable) > 1 else usable
    for table in (table for table in tables if table not in read):
        hint = " To use known errors, give fixed_cv." * names_uncertainty(table.name)
        left_out(f"{table.source} is not read.{hint}")
    return [Series(table.name, table.source, _frame_of(table)) for table in read]


def _frame_of(table: Table) -> pd.DataFrame:
    grid = table.grid(has_fleets=True)
    join_spellings(grid, ())
    columns = {}
    for key in grid.cells:
        quant = grid.quant(key)
        if quant.values.size != len(quant.labels[YEAR]) or quant.by_age:
            raise FileFormatError(
                f"{table.source} is by age. A production model takes one number a year."
            )
        title = " ".join(filter(None, key)) or table.name
        columns[title] = pd.Series(quant.values.ravel(), pd.Index(quant.labels[YEAR], name="year"))
    return pd.DataFrame(columns)


def _in_r_file(file: Path, name: str | None) -> list[Series]:
    objects, is_workspace, _ = read_objects(file)
    top = objects if is_workspace else {file.stem: objects}
    lists = {"": top} | {key: item for key, item in nested_items(top) if isinstance(item, dict)}
    found = {
        key: tables
        for key, item in lists.items()
        if (tables := list(_tables_of_list(item, f"{file}: {key}$" if key else f"{file}: ")))
    }
    chosen = [key for key in found if name in (None, key, key.rpartition("$")[2])]
    if len(chosen) == 1:
        return found[chosen[0]]
    if name is not None and not chosen:
        raise FileFormatError(f"{file} holds no data called '{name}'. {suggestion(name, found)}")
    raise FileFormatError(
        f"{file} holds several sets of data: {listing(chosen, 30)}. Choose one with --stock-name."
        if chosen
        else f"{file} holds no data frame by year, and no list with SPiCT's obsC and obsI."
    )


def _tables_of_list(items: Mapping[str, object], prefix: str) -> Iterator[Series]:
    for key, item in items.items():
        if isinstance(item, pd.DataFrame) and (frame := with_years_as_index(item)) is not None:
            yield Series(key, prefix + key, frame.select_dtypes("number"))
    if items.keys() >= {"obsC", "timeC", "obsI", "timeI"}:
        with naming(prefix.rstrip("$: ")):
            catch, indices = _spict_series(items, "C"), _spict_series(items, "I")
            yield Series(
                "catch",
                f"{prefix}obsC",
                pd.DataFrame({n: annual_catch(s) for n, s in catch.items()}),
            )
            yield Series(
                "index",
                f"{prefix}obsI",
                pd.DataFrame({n: annual_index(s, n) for n, s in indices.items()}),
            )


def _spict_series(inp: Mapping[str, object], letter: str) -> dict[str, pd.Series]:
    """Pair SPiCT's observations with their times. Each is one vector, or a list of them."""

    def vectors(item: object) -> dict[str, object]:
        stem = "catch" if letter == "C" else "index"
        if isinstance(item, list):
            return {f"{stem}{number}": each for number, each in enumerate(item, 1)}
        return item if isinstance(item, dict) else {stem: item}

    observed, times = vectors(inp[f"obs{letter}"]), vectors(inp[f"time{letter}"])
    try:
        return {
            name: pd.Series(np.ravel(np.asarray(values, float)), np.ravel(np.asarray(when, float)))
            for (name, values), when in zip(observed.items(), times.values(), strict=True)
        }
    except (TypeError, ValueError):
        raise FileFormatError(
            f"obs{letter} and time{letter} must be numbers of the same lengths."
        ) from None
