"""Decide what each column of a table is: a key of the rows, numbers to read, or neither."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from pya4a.errors import FileFormatError, warn
from pya4a.io.omissions import left_out
from pya4a.io.tables.blocks import Block, cell_at, filled
from pya4a.io.tables.header import Header, read_header
from pya4a.io.tables.sheets import Row
from pya4a.io.text import is_number
from pya4a.objects.labels import columns as titles
from pya4a.objects.labels.ages_and_years import NumberLabel, is_year, number_label
from pya4a.objects.labels.columns import AXES, COHORT, EITHER_AXIS, FLEET, SLOT, column_meaning
from pya4a.objects.labels.missing import is_missing
from pya4a.objects.labels.tables import slot_in_title
from pya4a.objects.labels.units import units_named
from pya4a.objects.labels.words import plain_name

LABELLED = ("age", "len", "year")
SPLITTING = (FLEET, "unit", "season", "area", "iter")


@dataclass
class Layout:
    """What the columns of a table hold. Columns are given by their places.

    `keys` say what each row is of. The numbers are in columns that are either `labelled` by the
    ages or years of the dimension `across`, or `named`. The name of a column of plain values is
    None. With `cohorts`, the title that says so, the years are year classes.
    """

    header: Header
    rows: list[Row]
    keys: dict[str, int] = field(default_factory=dict)
    labelled: dict[int, NumberLabel] = field(default_factory=dict)
    named: dict[int, str | None] = field(default_factory=dict)
    across: str | None = None
    cohorts: str | None = None
    units_column: int | None = None
    text_column: int | None = None
    unread: list[str] = field(default_factory=list)


def layout_of(block: Block, has_fleets: bool) -> Layout:
    """Sort a table's columns. Without `has_fleets`, a column of names does not split the table."""
    return _Sorter(block, has_fleets).sort()


class _Sorter:
    def __init__(self, block: Block, has_fleets: bool) -> None:
        self.block, self.has_fleets, self.line = block, has_fleets, block.header.line
        self.layout = Layout(read_header(block), block.rows)
        self.titles = self.layout.header.titles
        used = {place for row in block.rows for place, cell in enumerate(row.cells) if cell.strip()}
        self.rest = [place for place, title in enumerate(self.titles) if title or place in used]

    def sort(self) -> Layout:
        self._find_keys()
        self._find_unnamed_key()
        self._drop_summary_rows()
        self._check_splitting_keys()
        self._find_numbers()
        self._orient()
        return self.layout

    def _fail(self, message: str) -> FileFormatError:
        return FileFormatError(f"line {self.line}: {message}")

    def _cells(self, place: int) -> Iterator[str]:
        """The cells of a column that are not missing."""
        cells = (cell_at(row, place) for row in self.layout.rows)
        return (cell for cell in cells if not is_missing(cell))

    def _holds_years(self, place: int) -> bool:
        labels = [label for cell in self._cells(place) if (label := number_label(cell))]
        return 2 * sum(is_year(label.value) for label in labels) > len(labels)

    def _holds_labels(self, place: int) -> bool:
        cells = [cell for cell in self._cells(place) if not titles.is_summary(cell)]
        return 2 * sum(number_label(cell) is not None for cell in cells) >= len(cells) > 0

    def _leave_out(self, place: int, why: str, is_routine: bool = False) -> None:
        title = self.titles[place]
        name = f"'{title}'" if title else f"that holds {next(self._cells(place), '')!r:.40}"
        left_out(
            f"{self.block.sheet.source}: the column {name} is not read, as {why}.",
            is_routine=is_routine,
        )
        self.layout.unread += [title] * (not is_routine)

    def _meaning(self, place: int) -> str | None:
        """What a column holds, where its title alone leaves that open."""
        title, meaning = self.titles[place], column_meaning(self.titles[place])
        first = next(self._cells(place), "")
        if meaning == "unit" and first and not is_number(first) and units_named(first) is not None:
            return titles.UNITS
        if (
            plain_name(title) in ("index", "name")
            and first
            and not any(map(is_number, self._cells(place)))
        ):
            return FLEET
        if meaning == COHORT and any(column_meaning(other) == "year" for other in self.titles):
            return titles.REMARK
        return meaning

    def _find_keys(self) -> None:
        layout = self.layout
        meanings = {place: self._meaning(place) for place in self.rest}
        for place, meaning in meanings.items():
            if meaning in (None, titles.VALUE):
                continue
            self.rest.remove(place)
            if meaning == titles.UNITS:
                layout.units_column = place
            elif meaning == titles.TEXT and SLOT in meanings.values():
                layout.text_column = place
            elif meaning in (titles.TEXT, titles.REMARK) or (
                meaning == FLEET and FLEET in layout.keys
            ):
                self._leave_out(place, "it holds remarks", is_routine=meaning != FLEET)
            elif layout.keys.setdefault(meaning, place) != place:
                raise self._fail(
                    f"there are two columns of {meaning}, the second headed '{self.titles[place]}'."
                )
        if COHORT in layout.keys:
            layout.cohorts = self.titles[layout.keys[COHORT]]
            layout.keys["year" if "age" in layout.keys else EITHER_AXIS] = layout.keys.pop(COHORT)
        first = layout.rows[0].line
        under = [filled(note)[0] for note in self.block.notes if note.line < first]
        for text in [*layout.header.spanning, *under]:
            layout.cohorts = text if column_meaning(text) == COHORT else layout.cohorts

    def _find_unnamed_key(self) -> None:
        """Find the column of ages or years whose title is empty or unknown."""
        keys, rest = self.layout.keys, self.rest
        first_key = min((keys[axis] for axis in AXES if axis in keys), default=None)
        if len(rest) > 1 and titles.is_row_number(self.titles[rest[0]]):
            is_before_years = self._holds_years(rest[1]) and not number_label(self.titles[rest[1]])
            is_before_key = (
                rest[0] < first_key if first_key is not None else is_before_years and len(rest) > 2
            )
            if is_before_key and not self._holds_years(rest[0]):
                self._leave_out(rest.pop(0), "it numbers the rows", is_routine=True)
        if first_key is None and "season" in keys and self._holds_years(keys["season"]):
            rest.insert(0, keys.pop("season"))
        candidates = [
            p for p in rest[:-1] if not number_label(self.titles[p]) and self._holds_labels(p)
        ]
        if first_key is None:
            if not candidates or any(
                number_label(self.titles[p]) for p in rest if p < candidates[0]
            ):
                raise self._fail("the rows need a first column of ages or years.")
            place, key = candidates[0], EITHER_AXIS
        elif (
            keys.keys().isdisjoint(("year", EITHER_AXIS))
            and candidates[:1]
            and candidates[0] < first_key
            and self._holds_years(candidates[0])
        ):
            place, key = candidates[0], "year"
        else:
            return
        keys[key] = place
        rest.remove(place)
        title = self.titles[place]
        if titles.mentions_cohorts(title):
            self.layout.cohorts = title
        elif not (titles.is_row_number(title) or slot_in_title(title) or units_named(title)):
            what = "calendar years" if self._holds_years(place) else "ages"
            warn(f"{self.block.sheet.source}: the column '{title}' is taken to hold {what}.")

    def _drop_summary_rows(self) -> None:
        keys = self.layout.keys
        places = [keys[axis] for axis in AXES if axis in keys]

        def summary_of(row: Row) -> str | None:
            cells = [cell_at(row, place) for place in places]
            if keys.get(FLEET) != 0 and not all(map(number_label, cells)):
                first = cell_at(row, 0)
                cells += [first] if keys.get(SLOT) != 0 or titles.is_bare_total(first) else []
            return next((c for c in cells if not c.isdigit() and titles.is_summary(c)), None)

        kept, rows = [], self.layout.rows
        if (
            SLOT not in keys
            and len(rows) > 1
            and not any(cell_at(rows[-1], p) for p in keys.values())
        ):
            where = f"{self.block.sheet.source}: line {rows[-1].line}"
            left_out(f"{where}: the last row has no age or year, and is not read.")
            rows = rows[:-1]
        for row in rows:
            if (summary := summary_of(row)) is None:
                kept.append(row)
            else:
                where = f"{self.block.sheet.source}: line {row.line}"
                left_out(
                    f"{where}: the row '{summary}' is not read, as it sums up the others.",
                    is_routine=True,
                )
        if not kept:
            raise self._fail("there are no rows under the header.")
        self.layout.rows = kept

    def _check_splitting_keys(self) -> None:
        """A column such as 'source' or 'area' may only describe rows that differ without it."""
        keys, rows = self.layout.keys, self.layout.rows
        for key in [key for key in SPLITTING if key in keys]:
            place, others = keys[key], [other for other in keys.values() if other != keys[key]]
            names = set(self._cells(place))
            if key != FLEET and len(names) < 2:
                continue
            is_needed = len({tuple(cell_at(row, p) for p in others) for row in rows}) < len(rows)
            has_values = any(column_meaning(title) for title in (self.titles[p] for p in self.rest))
            is_wide = any(number_label(self.titles[p]) for p in self.rest)
            if key != FLEET:
                if not is_needed and SLOT not in keys:
                    warn(
                        f"{self.block.sheet.source}: the column '{self.titles[place]}' splits the "
                        f"table into {len(names)} parts, each of which lacks some ages or years."
                    )
            elif SLOT in keys or (is_needed and self.has_fleets):
                continue
            elif (
                names
                and all(map(is_number, names))
                and len(names) > 1
                and not (has_values or is_wide or is_needed)
            ):
                self.rest = sorted([*self.rest, keys.pop(FLEET)])  # 'Survey' heads its numbers.
            elif not self.has_fleets or not names:
                self._leave_out(keys.pop(FLEET), "this table is not split by fleet")

    def _find_numbers(self) -> None:
        layout = self.layout
        labels = {place: number_label(self.titles[place]) for place in self.rest}
        values = [p for p in self.rest if column_meaning(self.titles[p]) == titles.VALUE]
        is_wide = any(labels.values()) and not values
        for place in self.rest:
            title, label = self.titles[place], labels[place]
            if label and is_wide:
                layout.labelled[place] = label
            elif place in values:
                layout.named[place] = None
            elif not title and (place > values[0] if values else True):
                self._refuse_numbers(place)
                self._leave_out(place, "it has no title")
            elif self._is_text(place):
                self._leave_out(place, "it holds no numbers")
            elif is_wide and titles.is_summary(title):
                self._leave_out(place, "it sums up the others", is_routine=True)
            elif values or (is_wide and titles.names_no_index(title)):
                self._leave_out(place, "only the values are" if values else "it is no age or year")
            elif is_wide:
                raise self._fail(
                    f"'{title}' is not an age or a year. Rename or remove that column."
                )
            else:
                layout.named[place] = title
        self._require_distinct_columns()

    def _require_distinct_columns(self) -> None:
        layout = self.layout
        contents = {place: label.value for place, label in layout.labelled.items()} or layout.named
        if not contents:
            raise self._fail("a column of numbers is missing, or has no title.")
        for place, content in contents.items():
            twins = [self.titles[p] for p, other in contents.items() if other == content]
            if len(twins) > 1:
                what = "values" if content is None and not layout.labelled else self.titles[place]
                spelt = f": {' and '.join(map(repr, twins))}" if len(set(twins)) > 1 else ""
                raise self._fail(f"there are two columns of {what}{spelt}.")

    def _is_text(self, place: int) -> bool:
        """Tell whether a column is mostly text. The last column of a table is never taken so."""
        cells = list(self._cells(place))
        others = len(self.rest) > 1
        return others and 2 * sum(map(is_number, cells)) <= len(cells)

    def _refuse_numbers(self, place: int) -> None:
        for row in self.layout.rows:
            if is_number(cell := cell_at(row, place)):
                raise FileFormatError(
                    f"line {row.line}: '{cell}' is in a column with no title on line {self.line}. "
                    "Does a number hold a comma, with no quotes around it?"
                )

    def _orient(self) -> None:
        """Decide whether the years run down the rows or across the columns."""
        layout, keys = self.layout, self.layout.keys
        down = [key for key in (EITHER_AXIS, *LABELLED) if key in keys]
        years_down = self._holds_years(keys[down[0]])
        if not layout.labelled:
            if EITHER_AXIS in keys:
                keys["year" if years_down else "age"] = keys.pop(EITHER_AXIS)
            return
        years_across = any(is_year(label.value) for label in layout.labelled.values())
        if len(down) > 1 or (years_across == years_down and (years_down or down == [EITHER_AXIS])):
            first = next(self.titles[place] for place in layout.labelled)
            sides = " and ".join(f"'{self.titles[keys[key]]}'" for key in down)
            raise self._fail(
                f"one of the header (from '{first}') and the first column ({sides}) must be years, "
                "and the other ages. Is the header missing?"
            )
        # A corner that says 'age' over a column of years names the header.
        years_down = years_down or (down == ["year"] and not years_across)
        over = [*layout.header.spanning, *self.block.captions[:1]]
        if others := [text for text in over if titles.names_other_dimension(text)]:
            raise self._fail(f"the columns are headed '{others[0]}', and must be ages or years.")
        labels = [*layout.labelled.values(), *map(number_label, self._cells(keys[down[0]]))]
        is_length = "len" in (*down, *map(column_meaning, over)) or any(
            label and label.is_length for label in labels
        )
        axis = "len" if is_length else "age"
        keys["year" if years_down else axis] = keys.pop(down[0])
        layout.across = axis if years_down else "year"
