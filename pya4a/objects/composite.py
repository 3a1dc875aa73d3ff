"""What Stock and Index share: named slots on one grid, a range, and ways to copy them."""

from __future__ import annotations

import copy
import html
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, Self, TypeVar, cast, overload

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.errors import DataError
from pya4a.limits import YEARS, check
from pya4a.objects.coerce import conformed, describe, is_labelled
from pya4a.objects.quant import AGE, ITER, LATER_DIMENSIONS, SEASON, UNIT, YEAR, Label, Quant
from pya4a.objects.slots import Slots
from pya4a.wording import suggestion


class Slot:
    """A table of a Stock or an Index, shown as a read-only DataArray."""

    def __init__(self, doc: str, *, by_age: bool = True) -> None:
        self.__doc__, self.by_age = doc, by_age

    def __set_name__(self, owner: type[Composite], name: str) -> None:
        self.name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: Composite, owner: type) -> xr.DataArray: ...
    def __get__(self, instance: Composite | None, owner: type) -> Self | xr.DataArray:
        return self if instance is None else instance.slots[self.name].to_xarray(self.name)


def slots_of(kind: type) -> Mapping[str, Slot]:
    """Return the slots of Stock or Index by name, in FLR's order."""
    members = (pair for base in kind.__mro__[::-1] for pair in vars(base).items())
    return {name: each for name, each in members if type(each) is Slot}


class Composite:
    """An immutable set of slots. `slots`, `from_slots` and `with_slots` are for pya4a's own use."""

    _MAIN: ClassVar[str]

    name: str
    desc: str
    slots: Slots

    @classmethod
    def from_slots(
        cls, quants: Mapping[str, Quant], limits: dict[str, float], **fields: object
    ) -> Self:
        """Build from checked arrays. Slots that are not given are empty."""
        main = quants[cls._MAIN]
        new = object.__new__(cls)
        whole = {
            name: quants.get(name) or conformed(np.nan, name, main, slot.by_age)
            for name, slot in slots_of(cls).items()
        }
        new.__dict__["slots"] = Slots(whole, cls._MAIN, limits)
        return new.with_slots(**fields)  # type: ignore[arg-type]

    def with_slots(
        self,
        quants: Mapping[str, Quant] | None = None,
        limits: Mapping[str, float] | None = None,
        **fields: object,
    ) -> Self:
        """Copy with other checked arrays, items of the range, or fields of this or of `Slots`."""
        old = self.slots
        new = copy.copy(self)
        changes: dict[str, Any] = {key: fields.pop(key) for key in fields.keys() & vars(old)}
        changes["quants"] = {**old.quants, **(quants or {})}
        changes["range"] = {**old.range, **(limits or {})}
        new.__dict__.update(fields, slots=replace(old, **changes))
        new.slots.main.check_limits(f"The {type(self).__name__.lower()}")
        return new

    @classmethod
    def _coerce(
        cls, tables: Mapping[str, object], main: Quant, units: Mapping[str, str]
    ) -> dict[str, Quant]:
        """Put users' tables on the grid of `main`. `units` serve for those that state none."""
        cls._check_slots([*tables, *units])
        quants = {}
        slots = slots_of(cls)
        for name, table in tables.items():
            quant = conformed(np.nan if table is None else table, name, main, slots[name].by_age)
            stated = is_labelled(table) and quant.units != "NA"
            quants[name] = quant if stated else quant.changed(units=str(units.get(name, "NA")))
        return quants

    @classmethod
    def _check_slots(cls, names: Iterable[str]) -> None:
        known = slots_of(cls)
        for name in names:
            if name not in known:
                raise DataError(f"{cls.__name__} has no slot '{name}'. {suggestion(name, known)}")

    @classmethod
    def _with_units(cls, quants: Mapping[str, Quant], units: Mapping[str, str]) -> dict[str, Quant]:
        cls._check_slots(units)
        return {name: quants[name].changed(units=str(text)) for name, text in units.items()}

    def _replacements(self, tables: Mapping[str, object]) -> dict[str, Quant]:
        units = {name: quant.units for name, quant in self.slots.items()}
        return self._coerce(tables, self.slots.main, units)

    def __setattr__(self, name: str, value: object) -> None:
        kind = type(self).__name__
        raise AttributeError(f"A {kind} cannot be changed. Use replace({name}=...) for a copy.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        same_tables = (quant.same(other.slots[name]) for name, quant in self.slots.items())
        return self._facts() == other._facts() and all(same_tables)

    __hash__ = None  # type: ignore[assignment]

    def _facts(self) -> tuple[object, ...]:
        known = {name: value for name, value in self.slots.range.items() if not math.isnan(value)}
        return self.name, self.desc, known, vars(self).get("kind")

    @property
    def range(self) -> Mapping[str, float]:
        """FLR's range: the first and last age and year, and the settings, with NaN for NA."""
        return MappingProxyType(self.slots.range)

    @property
    def ages(self) -> list[Label]:
        """The ages, or the lengths. An index that is not by age has the one label 'all'."""
        return list(self.slots.main.labels[AGE])

    @property
    def years(self) -> list[Label]:
        """The years, in order."""
        return list(self.slots.main.labels[YEAR])

    @property
    def plusgroup(self) -> int | None:
        """The age of the plus group, or None."""
        return self.slots.limit("plusgroup")

    @property
    def iterations(self) -> int:
        """The number of iterations, which is 1 for plain data."""
        return len(self.slots.labels(ITER))

    def window(self, start: int | None = None, end: int | None = None) -> Self:
        """Keep a range of years. Years that are added are empty.

        Parameters
        ----------
        start, end
            The first and the last year to keep. By default each stays as it is.

        Returns
        -------
        Stock or Index
            A copy with those years.

        Examples
        --------
        >>> stock.window(2000, 2002).years
        [2000, 2001, 2002]
        """
        years = whole_numbers(self.years, "years")
        start = years[0] if start is None else start
        end = years[-1] if end is None else end
        first, last = whole_numbers([start, end], "years")
        if first > last or first > years[-1] or last < years[0]:
            raise DataError(f"The window {first}-{last} holds none of the years {describe(years)}.")
        check(last - first + 1, YEARS, "years", "The window")
        quants = self.slots.map(lambda quant: quant.select(YEAR, range(first, last + 1)))
        return self.with_slots(quants, {"minyear": first, "maxyear": last})

    def sel(self, **labels: Label) -> Self:
        """Take one iteration, unit, season or area.

        Parameters
        ----------
        **labels
            The label to take along `iter`, `unit`, `season` or `area`.

        Returns
        -------
        Stock or Index
            A copy in which each of those dimensions has only the chosen label.

        Examples
        --------
        >>> stock.sel(iter=1).iterations
        1
        """
        places = {}
        for name, label in labels.items():
            if name not in LATER_DIMENSIONS[1:]:
                raise DataError(
                    f"sel() takes iter, unit, season or area, not {name}. "
                    "For years use window(), and for ages trim()."
                )
            dimension = LATER_DIMENSIONS.index(name) + 1
            known = self.slots.labels(dimension)
            if label not in known:
                raise DataError(f"There is no {name} {label!r}, only {describe(known)}.")
            places[dimension] = known.index(label)
        chosen = self.with_slots(self.slots.map(lambda quant: quant.part(places)))
        if ITER in places:
            assessment = self.slots.assessment.of_iterations([places[ITER]])
            chosen = chosen.with_slots(assessment=assessment)
        is_of_several = SEASON in places and len(self.slots.labels(SEASON)) > 1
        return chosen.with_slots(is_one_season=True) if is_of_several else chosen

    def to_frame(self) -> pd.DataFrame:
        """Return every slot as one long table.

        Returns
        -------
        pandas.DataFrame
            The columns are slot, age, year, any other dimension that varies, value and units.

        Examples
        --------
        >>> list(stock.to_frame().columns)
        ['slot', 'age', 'year', 'value', 'units']
        """
        shown = [AGE, YEAR, *self._varying_dimensions()]
        names = [self.slots.main.dimensions[d] for d in shown]
        frames = []
        for name, quant in self.slots.items():
            levels = [quant.labels[d] if d != AGE or quant.by_age else [None] for d in shown]
            frame = pd.MultiIndex.from_product(levels, names=names).to_frame(index=False)
            frame.insert(0, "slot", name)
            frames.append(frame.assign(value=quant.values.ravel(), units=quant.units))
        table = pd.concat(frames, ignore_index=True)
        first = self.slots.main.axis
        return table.assign(**{first: table[first].infer_objects().convert_dtypes()})

    def _varying_dimensions(self) -> list[int]:
        """Return those of unit, season, area and iteration that have several labels."""
        return [d for d in range(UNIT, ITER + 1) if len(self.slots.labels(d)) > 1]

    def _heading(self) -> list[str]:
        raise NotImplementedError

    def _appendix(self) -> list[str]:
        return []

    def _overview(self) -> tuple[list[str], pd.DataFrame]:
        lines = self._heading()
        for d in self._varying_dimensions():
            lines.append(f"{self.slots.main.dimensions[d]}: {describe(self.slots.labels(d))}")
        if self.desc.strip() and not self._appendix():
            lines.append(" ".join(self.desc.split())[:200])
        rows = {}
        for name, quant in self.slots.items():
            known = quant.values[~np.isnan(quant.values)]
            if known.size:
                missing = quant.values.size - known.size
                rows[name] = (quant.units, f"{known.min():.4g}", f"{known.max():.4g}", missing)
        empty = [name for name in self.slots if name not in rows]
        if empty:
            lines.append(f"empty: {', '.join(empty)}")
        columns = ["units", "min", "max", "missing"]
        return lines, pd.DataFrame(list(rows.values()), list(rows), columns)

    def __repr__(self) -> str:
        lines, table = self._overview()
        if len(table):
            lines.append(table.to_string())
        return "\n".join([*lines, *self._appendix()])

    def _repr_html_(self) -> str:
        (title, *lines), table = self._overview()
        text = "<br>".join([f"<b>{html.escape(title)}</b>", *map(html.escape, lines)])
        appendix = "".join(f"<pre>{html.escape(each)}</pre>" for each in self._appendix())
        return f"<p>{text}</p>{table.to_html(escape=True)}{appendix}"


C = TypeVar("C", bound=Composite)


def iterations_of(data: C, places: Sequence[int]) -> C:
    """Take the iterations at some positions from each table that has several."""

    def chosen(quant: Quant) -> Quant:
        variance = quant.variance and chosen(quant.variance)
        labels = quant.labels[ITER]
        if len(labels) > 1:
            quant = quant.changed(variance=None).select(ITER, [labels[place] for place in places])
        return quant if quant.variance is variance else quant.changed(variance=variance)

    return data.with_slots(data.slots.map(chosen))


def whole_numbers(labels: Iterable[object], what: str) -> list[int]:
    """Return ages or years as integers, and refuse any that are not whole."""
    labels = list(labels)
    if set(map(type, labels)) == {int}:
        return cast(list[int], labels)
    numbers = []
    for label in labels:
        if not isinstance(label, int | float | np.number) or not float(label).is_integer():
            raise DataError(f"The {what} must be whole numbers, and {label!r} is not.")
        numbers.append(int(label))
    return numbers


def grid_limits(main: Quant) -> dict[str, float]:
    """Return the items of FLR's range that the ages and years give."""
    ages = [age for age in main.labels[AGE] if not isinstance(age, str)]
    years = [year for year in main.labels[YEAR] if not isinstance(year, str)]
    return {
        "min": min(ages, default=math.nan),
        "max": max(ages, default=math.nan),
        "plusgroup": math.nan,
        "minyear": min(years, default=math.nan),
        "maxyear": max(years, default=math.nan),
    }
