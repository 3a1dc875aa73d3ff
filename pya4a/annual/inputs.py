"""The table [stock] of an assessment file: read the data, join their years, and cut them."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from pya4a.annual.keys import Keys
from pya4a.errors import DataError, warn, within
from pya4a.io.production import read_catch_and_indices
from pya4a.io.reading import chosen_indices
from pya4a.io.saved_models import read_data, refuse_fitted_catch
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.objects import Index, Stock
from pya4a.objects.catches import CATCHES, TOTALS
from pya4a.objects.composite import Composite
from pya4a.objects.gaps import as_known_in, observed_years, years_past_observations
from pya4a.objects.left_out_cells import leave_out
from pya4a.objects.new_years import add_years
from pya4a.objects.units import biomass_units
from pya4a.wording import listing, spans, suggestion

C = TypeVar("C", bound=Composite)

_KEYS_FOR_ANY_DATA = (
    *("code", "name", "data", "indices", "first_year", "last_year", "leave_out"),
    *("decimal", "stock_name"),
)
_KEYS_FOR_DATA_AT_AGE = ("plus_group", "fbar", "m", "units", "index", "indices_name")
STOCK_KEYS = (*_KEYS_FOR_ANY_DATA, *_KEYS_FOR_DATA_AT_AGE)
_NUMBER_UNITS = {"ones": "1", "thousands": "1000", "millions": "1e6"}
_WEIGHT_UNITS = ("g", "kg", "t")


class DataAtAge(NamedTuple):
    """A stock and its indices, with all the `objects` of their files by name."""

    stock: Stock
    indices: dict[str, Index]
    objects: dict[str, Any]


def data_at_age(keys: Keys, as_sam: bool) -> DataAtAge:
    """Read the stock and the indices. With `as_sam`, a folder is read as SAM would read it."""
    stock, indices, objects = _joined_files(keys, as_sam)
    stock, indices = _cut(keys, stock, indices)
    if "m" in keys:
        with keys.about("m"):
            stock = stock.replace(m=keys.values["m"])
    if "units" in keys:
        stock = _with_units(keys.table("units"), stock)
    if "plus_group" in keys:
        stock, indices = _pooled(keys, stock, indices)
    stock = with_fbar_ages(keys, stock)
    for cells, source in _left_out(keys, [CATCH, *indices]):
        chosen: dict[str, Any] = {name: cells.run_of(name) for name in ("ages", "years")}
        with within(cells.name):
            if source == CATCH:
                stock = leave_out(stock, **chosen)
            else:
                indices = leave_out(indices, source=source, **chosen)
    return DataAtAge(stock, indices, objects)


def _joined_files(keys: Keys, as_sam: bool) -> DataAtAge:
    """Join the files in their order. Without the key `indices`, each may hold either or both."""
    if not keys.paths("data"):
        raise DataError(f"{keys.full_name('data')} is needed. It is the path of the stock's data.")
    decimal = keys.get("decimal", str)
    wanted = {"data": "stock", "indices": "indices"} if "indices" in keys else {"data": "both"}
    stock: Stock | None = None
    indices: dict[str, Index] = {}
    objects: dict[str, Any] = {}
    for key, part in wanted.items():
        for path in keys.paths(key):
            with keys.about(key):
                found = read_data(path, part, decimal, keys.get("stock_name", str), as_sam=as_sam)
                objects |= found.objects
                if part == "stock" or (part == "both" and found.has(Stock)):
                    later = found.stock(found.name_among(keys.get("stock_name", str)))
                    refuse_fitted_catch(path, later)
                    stock = later if stock is None else add_years(stock, later)
                if part == "indices" or (part == "both" and found.has(Index)):
                    name = found.name_among(keys.get("indices_name", str))
                    settings = _index_settings(keys.table("index"), list(found.indices(name)))
                    more = chosen_indices(found, name, settings)
                    indices = add_years(indices, more) if indices else more
    if stock is None:
        raise DataError(
            f"{keys.full_name('data')} holds no stock by age. For a table of catch and indices, "
            'set model.family to "production".'
        )
    if not indices:
        raise DataError(f"There are no indices. Give their path as {keys.full_name('indices')}.")
    keys.table("index").allow(indices)
    for name, index in indices.items():
        if np.isnan(index.startf + index.endf):
            raise DataError(
                f"The files give no time of year for {name}. Give it as a fraction, in "
                f"{keys.table('index').table(name).full_name('startf')}."
            )
    return DataAtAge(stock, indices, objects)


def _index_settings(keys: Keys, names: list[str]) -> dict[str, Any]:
    """Turn the tables [stock.index.NAME] of these indices into a dict by setting and name."""
    settings: dict[str, dict[str, object]] = {}
    for name in names:
        own = keys.table(name).allow(["startf", "endf", "kind", "ages"])
        for key, value in own.values.items():
            settings.setdefault(key, {})[name] = own.run_of(key) if key == "ages" else value
    return settings


def _cut(keys: Keys, stock: Stock, indices: dict[str, Index]) -> tuple[Stock, dict[str, Index]]:
    """Keep the chosen years. What ran a year past the catch still does so, as it did then."""
    first, last = keys.whole("first_year"), keys.whole("last_year")
    if first is None and last is None:
        return stock, indices
    caught = observed_years(stock)
    for key, year in (("first_year", first), ("last_year", last)):
        if year is not None and year not in stock.years:
            raise DataError(f"{keys.full_name(key)} must be among {spans(map(int, stock.years))}.")
    last = min(caught[-1], last or caught[-1])

    def cut(data: C, own_end: int) -> C | None:
        end = min(last + (own_end > caught[-1]), int(data.years[-1]))
        start = max(first or 0, int(data.years[0]))
        return data.window(start, end) if start <= end else None

    shorter = cut(stock, int(stock.years[-1]))
    if shorter is None:
        raise DataError(f"{keys.full_name('first_year')} is after the last year of catch.")
    kept = {}
    for name, index in indices.items():
        own = cut(index, max(observed_years(index), default=0))
        if own is None:
            warn(f"{name} has none of the years {spans(map(int, shorter.years))}, and is left out.")
        else:
            kept[name] = own
    if last == caught[-1]:
        return shorter, kept
    of_the_catch = [slot for name in CATCHES for slot in (name, f"{name}_n")]
    ahead = years_past_observations(stock) | dict.fromkeys(of_the_catch, 0)
    return as_known_in(shorter, last, ahead), kept


def _with_units(keys: Keys, stock: Stock) -> Stock:
    """Label the tables of a stock whose files state no units. It converts nothing."""
    keys.allow(["numbers", "weight"])
    for key, known in (("numbers", _NUMBER_UNITS), ("weight", _WEIGHT_UNITS)):
        if keys.get(key, str) not in known:
            raise DataError(f"{keys.full_name(key)} must be one of {listing(known)}.")
    numbers, weight = _NUMBER_UNITS[keys.values["numbers"]], keys.values["weight"]
    total = biomass_units(numbers, weight)
    for slot, given in (("catch_n", numbers), ("catch_wt", weight), ("stock_wt", weight)):
        stated = stock.slots[slot].units
        pair = (stated, weight) if slot == "catch_n" else (numbers, stated)
        if stated != "NA" and biomass_units(*pair) != total:
            warn(f"The files give {slot} in {stated}, but it is taken to be in {given}, as given.")
    units: dict[str, str] = {}
    for name in TOTALS:
        units |= {f"{name}_n": numbers, f"{name}_wt": weight}
        if stock.slots[name].units == "NA":
            units[name] = total
    return stock.with_slots({slot: stock.slots[slot].changed(units=u) for slot, u in units.items()})


def _pooled(keys: Keys, stock: Stock, indices: dict[str, Index]) -> tuple[Stock, dict[str, Index]]:
    """Set the plus group of the stock, and of each index that has older ages."""
    if keys.values["plus_group"] is False:
        return stock.replace(plusgroup=False), indices
    age = keys.whole("plus_group") or 0
    pooled = dict(indices)
    with keys.about("plus_group"):
        stock = stock.with_plusgroup(age)
        for name, index in indices.items():
            if index.slots.main.by_age and int(index.ages[-1]) > age:
                warn(f"The ages of {name} from {age} up are pooled, as the stock's are.")
                pooled[name] = index.with_plusgroup(age)
    return stock, pooled


def with_fbar_ages(keys: Keys, stock: Stock) -> Stock:
    ages = keys.run_of("fbar")
    if ages is None:
        return stock
    with keys.about("fbar"):
        return stock.replace(minfbar=min(ages), maxfbar=max(ages))


def _left_out(keys: Keys, sources: list[str]) -> list[tuple[Keys, str]]:
    """Return each entry of `leave_out`, with the name of its source."""
    entries = []
    for number, entry in enumerate(keys.get("leave_out", list, []), 1):
        name = f"leave_out[{number}]"
        cells = Keys({name: entry}, keys.name, keys.folder).table(name)
        source = cells.allow(["source", "ages", "years"]).get("source", str)
        if source not in sources:
            hint = suggestion(source, sources)
            raise DataError(f"{cells.full_name('source')} must name one of the data. {hint}")
        entries.append((cells, source))
    return entries


def data_by_year(keys: Keys) -> tuple[pd.Series, pd.DataFrame]:
    """Read a total catch and a table of indices, for a family that has no ages."""
    for key in _KEYS_FOR_DATA_AT_AGE:
        if key in keys:
            raise DataError(f"{keys.full_name(key)} is for data by age, and this model has none.")
    files, index_files = keys.paths("data"), keys.paths("indices")
    if not files or len(index_files) not in (0, len(files)):
        raise DataError(f"{keys.full_name('data')} is needed, with one file of indices for each.")
    catch, indices = pd.Series(dtype=float), pd.DataFrame()
    for place, path in enumerate(files):
        with keys.about("data"):
            later_catch, later_indices = read_catch_and_indices(
                path,
                keys.get("decimal", str),
                index_files[place] if index_files else None,
                keys.get("stock_name", str),
            )
        catch = _with_later(catch.to_frame(CATCH), later_catch.to_frame(CATCH))[CATCH]
        indices = _with_later(indices, later_indices)

    first, last = keys.whole("first_year", 0) or 0, keys.whole("last_year") or np.inf
    catch, indices = (
        each[(each.index >= first) & (each.index < last + 1)] for each in (catch, indices)
    )
    for cells, source in _left_out(keys, list(indices)):
        years = cells.allow(["source", "years"]).run_of("years") or []
        is_chosen = np.isin(np.floor(indices.index), years)
        if not is_chosen.any():
            raise DataError(f"{cells.full_name('years')} must name some years of the data.")
        indices = indices.assign(**{source: indices[source].mask(is_chosen)})
    return catch, indices


def _with_later(table: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """Join a later table by year, and warn of the values that it revises."""
    if table.empty:
        return later
    joined = later.combine_first(table)[list(dict.fromkeys([*table, *later]))]
    for name, old in table.items():
        revised = old.index[old.notna() & ~np.isclose(old, joined[name][old.index])]
        if len(revised):
            warn(f"The new data revise {name} in {spans(revised)}.")
    return joined
