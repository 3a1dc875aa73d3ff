"""An index of abundance: FLR's FLIndex and FLIndexBiomass."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from pya4a.errors import DataError
from pya4a.objects.coerce import Table, describe, labelled_quant
from pya4a.objects.composite import Composite, Slot, grid_limits, slots_of, whole_numbers
from pya4a.objects.labels.missing import missing_code
from pya4a.objects.quant import AGE, ALL_AGES, Quant
from pya4a.wording import distinct_names, suggestion

KINDS = ("numbers", "biomass", "ssb")


class Index(Composite):
    """A survey or catch rate, under FLR's slot names.

    `index` is a table of ages by years for the kind "numbers", and a Series by year for "biomass"
    and "ssb". Other slots are given as to `Stock`. `index_var` holds the variance of each log
    observation, which weights the fit. `startf` and `endf` are the index's season, as fractions
    of the year. `ages`, as (youngest, oldest), are those that a biomass index covers; by default,
    all of the stock's. A Series is of biomass unless kind="numbers", which needs `ages`.
    """

    _MAIN = "index"

    kind: str
    index = Slot()
    index_var = Slot()
    catch_n = Slot()
    catch_wt = Slot()
    effort = Slot(by_age=False)
    sel_pattern = Slot()
    index_q = Slot()

    def __init__(
        self,
        index: Table,
        *,
        kind: str | None = None,
        startf: float | None = None,
        endf: float | None = None,
        ages: Iterable[int] | int | None = None,
        name: str = "",
        desc: str = "",
        units: Mapping[str, str] | None = None,
        **slots: Table,
    ) -> None:
        if isinstance(index, xr.DataArray) and "age" in index.coords and "age" not in index.dims:
            index = index.expand_dims("age")  # one age, taken from a table of several
        main = labelled_quant(index, "index")
        if kind == "numbers" and not main.by_age:
            covered = _ages(ages)
            if not covered:
                raise DataError("Numbers by year alone need ages=: one, or (youngest, oldest).")
            if len(set(covered)) == 1:
                main, ages = main.along(AGE, (covered[0],), lambda values: values), None
        kind = kind or ("numbers" if main.by_age else "biomass")
        limits = {**grid_limits(main), "startf": math.nan, "endf": math.nan}
        if kind != "numbers" and len(main.labels[AGE]) == 1 and main.by_age:
            main = main.along(AGE, ALL_AGES, lambda values: values)
        settings: dict[str, Any] = {"startf": startf, "endf": startf if endf is None else endf}
        if ages is not None:
            settings["ages"] = ages
        tables = {**dict.fromkeys(slots_of(type(self))), **slots, "index": main}
        quants = self._coerce(tables, main, units or {})
        self._set(
            quants | self._with_units(quants, units or {}),
            _with_settings(limits, settings, main, kind),
            name=str(name),
            desc=str(desc),
            kind=_checked_kind(kind, main),
        )

    def replace(self, **changes: Any) -> Self:
        """A copy with other slots or settings, given as to `Index`."""
        fields = {key: str(changes.pop(key)) for key in ("name", "desc") if key in changes}
        kind = _checked_kind(changes.pop("kind", self.kind), self.slots.main)
        settings: dict[str, Any] = {
            key: changes.pop(key) for key in ("startf", "endf", "ages") if key in changes
        }
        units = changes.pop("units", {})
        quants = self._replacements(changes)
        quants.update(self._with_units({**self.slots, **quants}, units))
        return self.with_slots(
            quants,
            _with_settings(self.slots.range, settings, self.slots.main, kind),
            kind=kind,
            **fields,
        )

    def trim(self, *, ages: Iterable[int] | slice) -> Self:
        """Only these ages, or (youngest, oldest)."""
        self._require_ages()
        return self._trimmed(ages)

    def with_plusgroup(self, age: int) -> Self:
        """Sum the ages from `age` up."""
        self._require_ages()
        known = self.with_slots({"index": without_missing_code(self.slots.main)[0]})
        return type(self)._pooled(known, age, ("index", "catch_n"), {"catch_wt": "catch_n"})

    def _require_ages(self) -> None:
        if not self.slots.main.by_age:
            raise DataError(
                "This index is not by age. To set the ages it covers, use replace(ages=...)."
            )

    @property
    def startf(self) -> float:
        """When the index's season starts, as a fraction of the year. NaN where it is not set."""
        return self.slots.range.get("startf", math.nan)

    @property
    def endf(self) -> float:
        return self.slots.range.get("endf", math.nan)

    def _facts(self) -> tuple[object, ...]:
        return (*super()._facts(), self.kind)

    def _heading(self) -> list[str]:
        young, old = self.slots.limit("min"), self.slots.limit("max")
        if self.slots.main.by_age:
            ages = f"{self.slots.main.axis}s {describe(self.ages)}"
        else:
            ages = "all ages" if young is None else f"ages {young}-{old}"
        timing = f"timing {self.startf:.3g}-{self.endf:.3g}"
        return [
            f"Index {self.name.strip()}".strip(),
            f"{self.kind}, {ages}, years {describe(self.years)}, "
            + ("no timing" if math.isnan(self.startf + self.endf) else timing),
        ]


def without_missing_code(index: Quant) -> tuple[Quant, int | None]:
    """Return an index's values with NaN in place of a code such as -1, and that code."""
    if (code := missing_code(index.values)) is None:
        return index, None
    return index.changed(values=np.where(index.values == code, np.nan, index.values)), code


def named_indices(indices: Any) -> dict[str, Index]:
    """A dict by name, from a dict, a list or one index."""
    if isinstance(indices, Mapping):
        names, items = [str(name) for name in indices], list(indices.values())
    else:
        items = list(indices) if isinstance(indices, list | tuple) else [indices]
        names = [item.name.strip() or "index" for item in items if isinstance(item, Index)]
    for item in items:
        if not isinstance(item, Index):
            raise DataError(
                f"Each index must be an Index, not {type(item).__name__}. See read_indices()."
            )
    return dict(zip(distinct_names(names), items, strict=True))


def chosen_indices(given: Any, known: Mapping[str, Any]) -> Any:
    """Those of `known` that `given` names. Anything but a name or a list of names is kept."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        return given
    for name in names:
        if name not in known:
            raise DataError(f"There is no index '{name}'. {suggestion(name, known)}")
    return {name: known[name] for name in names}


def _ages(ages: Iterable[int] | int | None) -> list[int]:
    return (
        []
        if ages is None
        else whole_numbers(ages if isinstance(ages, Iterable) else [ages], "ages")
    )


def _checked_kind(kind: str, main: Quant) -> str:
    if kind not in KINDS:
        raise DataError(f"An index's kind is 'numbers', 'biomass' or 'ssb', not {kind!r}.")
    if kind != "numbers" and len(main.labels[AGE]) > 1:
        raise DataError(f"An index of {kind} has one value a year, and this one is by age.")
    return kind


def _with_settings(
    limits: Mapping[str, float], settings: Mapping[str, Any], main: Quant, kind: str
) -> dict[str, float]:
    """FLR's range with another season or other ages."""
    new = dict(limits)
    for key in settings.keys() & {"startf", "endf"}:
        value = math.nan if settings[key] is None else settings[key]
        if not isinstance(value, int | float | np.number) or value < 0 or value > 1:
            raise DataError(f"{key} is a fraction of the year, from 0 to 1, not {value!r}.")
        new[key] = float(value)
    if "ages" in settings:
        if main.by_age and kind == "numbers":
            raise DataError("'ages' is for an index that is not by age. To drop ages, use trim().")
        ages = _ages(settings["ages"])
        new.update(min=min(ages, default=math.nan), max=max(ages, default=math.nan))
    return new
