"""iSCAM 1.0's data and control files: two streams of numbers, each ending in 999."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.errors import FileFormatError, within
from pya4a.inference.priors import KINDS, Prior
from pya4a.io.files import PathLike, as_path, naming
from pya4a.io.text import Numbers, numbered_lines, read_text
from pya4a.models.integrated import Fleet, IntegratedModel
from pya4a.objects.quant import check_size

_END = 999
_LEADING = ("log_r0", "steepness", "log_m", "log_mean_recruitment", "rho", "precision")
_SELECTIVITY_ROWS = ("type", "a50", "sd", "age nodes", "year nodes", "phase", "curvature", "dome")
_CONTROLS = (
    *("verbose", "recruitment model", "first catch sd", "catch sd", "unfished flag"),
    *(
        "minimum proportion",
        "mean F",
        "first sd of mean F",
        "sd of mean F",
        "phase of M's walk",
        "sd of M's walk",
    ),
)
_TYPES = (1, 2, 3)  # of a catch or an index, in the later formats
_COMPOSITION_WEIGHT = 2.0  # iSCAM's term is twice the negative log-likelihood


class _Stream:
    """Comments and line ends mean nothing, so a fault is told by the item that was being read."""

    def __init__(self, path: PathLike) -> None:
        lines = numbered_lines(read_text(as_path(path)))
        self.words = [
            (n, word)
            for n, text in lines
            for word in re.findall(r"[^\s,;]+", text.partition("#")[0])
        ]
        self.numbers, self.taken, self.line = Numbers("."), 0, 1

    def take(self, count: int, what: str) -> Floats:
        if count > len(self.words) - self.taken:
            raise FileFormatError(
                f"It ends at {what}, which needs {count} numbers and has "
                f"{len(self.words) - self.taken}. "
                "Is it cut short, or a count before that wrong?"
            )
        values = []
        for line, word in self.words[self.taken : self.taken + count]:
            self.line = line
            with within(f"at {what}"):
                values.append(self.numbers.read(word, self.line))
            self.require(math.isfinite(values[-1]), f"{what} must be numbers, not {word!r}")
        self.taken += count
        return np.array(values)

    def ahead(self, count: int) -> float:
        """The number that follows the next `count`, or NaN where there is none."""
        try:
            return float(self.words[self.taken + count][1])
        except (IndexError, ValueError):
            return math.nan

    def whole(self, count: int, what: str, least: int = 0) -> list[int]:
        values = self.take(count, what)
        self.require(
            ((values % 1 == 0) & (values >= least) & (values < 1e6)).all(),
            f"{what} must be whole numbers, {least} or more",
        )
        return [int(value) for value in values]

    def table(self, rows: int, width: int, what: str, years: range) -> Floats:
        """Each row starts with a year, which shows at once where the stream has slipped."""
        found = []
        for number in range(1, rows + 1):
            found.append(self.take(width, f"row {number} of {what}"))
            self.require(
                found[-1][0] in years,
                f"row {number} of {what} starts with {found[-1][0]:g}, which is not a year of the "
                "model",
            )
        return np.array(found).reshape(rows, width)

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            raise FileFormatError(f"line {self.line}: {fault}.")

    def end(self, last: str) -> None:
        what = f"the 999 that should follow {last}"
        self.require(
            (found := self.take(1, what)[0]) == _END,
            f"{found:g} stands for {what}, so an item is missing or extra",
        )


def read_iscam(dat: PathLike, ctl: PathLike, **settings: Any) -> IntegratedModel:
    """The model that an iSCAM 1.0 data file and control file describe.

    The fleets are named gear1, gear2 and so on. `settings` are passed to `update`.
    """
    with naming(dat):
        data = _Data(_Stream(dat))
    with naming(ctl):
        own = _controls(_Stream(ctl), data)
    with naming(f"{dat} with {ctl}"):
        model = IntegratedModel(**data.biology, **own, name=as_path(dat).stem, average_years=1)
    return model.update(**settings) if settings else model


def _later_format(sign: str) -> FileFormatError:
    return FileFormatError(
        f"It is in a later format of iSCAM's: {sign}. pya4a reads only the files of iSCAM 1.0. "
        "Build this model with IntegratedModel and Fleet."
    )


def _refuse_other_data(stream: _Stream) -> None:
    """Recognise iSCAM's later data files, and the list of files that it is started with."""
    if stream.words and (name := stream.words[0][1]).lower().endswith(".dat"):
        raise FileFormatError(
            f"It is iSCAM's list of the files for a run. Give the data file, {name}, itself."
        )
    at = stream.ahead
    if at(0) in range(1, 100) and at(2) in (1, 2) and 100 < at(3) < at(4):
        raise _later_format("it starts with the numbers of areas, groups and sexes")
    if at(4) in range(1, limits.INDICES + 1):
        # In 1.0 the catch follows the 5 dimensions, a flag for each gear, and 8 of biology.
        gears = int(at(4))
        typed = all(at(5 + gears + gear) in _TYPES for gear in range(gears))
        if typed and at(13 + gears) != at(0) == at(13 + 2 * gears) == at(14 + 3 * gears) - 1:
            raise _later_format("it gives a type of catch for each gear")


class _Data:
    def __init__(self, stream: _Stream) -> None:
        _refuse_other_data(stream)
        first, last, young, old = stream.whole(4, "the first and last year and age")
        stream.require(
            first < last and young < old, "the last year and age must be after the first"
        )
        self.years, self.ages = range(first, last + 1), range(young, old + 1)
        check_size(len(self.ages), len(self.years), "It")
        self.gears = stream.whole(1, "the number of gears", 1)[0]
        limits.check(self.gears, limits.INDICES, "gears", "It")
        stream.take(self.gears, "the gears' flags")
        _, linf, k, t0, a, b, a50, sd = stream.take(
            8, "M, growth, the weight at length and maturity"
        )
        catch = stream.table(len(self.years), 1 + self.gears, "the catch", self.years)
        stream.require(
            list(catch[:, 0]) == list(self.years), "the catch needs a row for each year, in order"
        )
        self.catch = pd.DataFrame(catch[:, 1:], self.years, range(1, self.gears + 1)).rename_axis(
            "year"
        )

        sizes = stream.whole(stream.whole(1, "the number of indices")[0], "the indices' lengths")
        *types, year = map(stream.ahead, range(len(sizes) + 1))
        if any(sizes) and set(types) <= set(_TYPES) - set(self.years) and year in self.years:
            raise _later_format("it gives a type for each index")
        self.indices = [
            self._by_gear(stream, size, 5, 2, f"index {i}") for i, size in enumerate(sizes, 1)
        ]
        stream.require(
            all(len(each) <= 1 for each in self.indices), "each index must be of one gear"
        )
        count = stream.whole(1, "the number of sets of age compositions")[0]
        sizes, youngest, oldest = (
            stream.whole(count, f"the compositions' {what}")
            for what in ("lengths", "first ages", "last ages")
        )
        self.compositions: list[tuple[int, pd.DataFrame]] = []
        for i, (size, low, high) in enumerate(zip(sizes, youngest, oldest, strict=True), 1):
            stream.require(
                not size or young <= low < high <= old,
                f"the ages of composition {i} are not the model's",
            )
            for gear, rows in self._by_gear(
                stream, size, max(3 + high - low, 2), 1, f"composition {i}"
            ).items():
                self.compositions.append(
                    (gear, rows.iloc[:, 1:].set_axis(range(low, high + 1), axis=1))
                )

        ages = np.array(self.ages)
        weights = pd.DataFrame(
            dict.fromkeys(self.years, a * (linf * -np.expm1(-k * (ages - t0))).clip(0) ** b), ages
        )
        count = stream.whole(1, "the number of years of weights at age")[0]
        for year, *row in stream.table(
            count, 1 + len(ages), "the weights at age", range(first, last + 2)
        ):
            weights[int(year)] = row
        stream.end("the weights at age")
        growth = {"linf": linf, "k": k, "t0": t0, "a": a, "b": b}
        self.biology: dict[str, Any] = {
            "ages": (young, old),
            "years": (first, last),
            "growth": growth,
            "mat": {"a50": a50, "sd": sd},
        }
        self.biology |= {"stock_wt": weights.rename_axis("age")} if count else {}

    def _by_gear(
        self, stream: _Stream, size: int, width: int, column: int, what: str
    ) -> dict[int, pd.DataFrame]:
        table = pd.DataFrame(stream.table(size, width, what, self.years))
        stream.require(
            table[column].isin(range(1, self.gears + 1)).all(),
            f"{what} names a gear that is not one of the {self.gears}",
        )
        stream.require(not table.duplicated([0, column]).any(), f"{what} has a year twice")
        table = table.set_index(table.pop(0).astype(int).rename("year"))
        return {int(gear): rows for gear, rows in table.groupby(column)}


def _controls(stream: _Stream, data: _Data) -> dict[str, Any]:
    leading = stream.whole(1, "the number of leading parameters")[0]
    if leading == len(_LEADING) + 1:
        raise _later_format("it has 7 leading parameters, where 1.0 has 6")
    stream.require(leading == len(_LEADING), "iSCAM 1.0 has 6 leading parameters")
    settings: dict[str, Any] = {name: _leading(stream, name) for name in _LEADING}
    rows = {
        name: stream.take(data.gears, f"the selectivities' {name}") for name in _SELECTIVITY_ROWS
    }
    count = stream.whole(1, "the number of priors on q")[0]
    on_q = [stream.take(count, f"the q priors' {what}") for what in ("kinds", "means", "sds")]
    stream.require(
        count <= len(data.indices) or not on_q[0][len(data.indices) :].any(),
        "there are more priors on q than indices",
    )
    controls = {name: stream.take(1, f"the {name}")[0] for name in _CONTROLS}
    stream.end("the sd of M's walk")
    stream.require(
        controls["recruitment model"] in (1, 2) and controls["mean F"] > 0,
        "the recruitment model is 1 or 2, and the mean F above zero",
    )

    fleets: dict[str, dict[str, Any]] = {}
    for gear, catch in data.catch.items():
        own = _selectivity({name: row[gear - 1] for name, row in rows.items()}, data, gear)
        fleets[f"gear{gear}"] = own | {
            "catch": catch if catch.any() else None,
            "catch_sd": controls["catch sd"],
        }
    for i, by_gear in enumerate(data.indices):
        for gear, table in by_gear.items():
            prior = Prior.normal(on_q[1][i], on_q[2][i]) if i < count and on_q[0][i] == 1 else None
            _attach(
                fleets,
                gear,
                "index",
                index=table[1],
                index_weight=table[3],
                timing=table[4],
                log_q=prior,
            )
    for gear, table in data.compositions:
        _attach(
            fleets,
            gear,
            "ages",
            ages=table.clip(lower=0),
            composition_weight=_COMPOSITION_WEIGHT,
            minimum_proportion=controls["minimum proportion"],
        )
    return settings | {
        "fleets": [Fleet(name, **own) for name, own in fleets.items()],
        "recruitment": "bevholt" if controls["recruitment model"] == 1 else "ricker",
        "first_year": "unfished" if controls["unfished flag"] else "free",
        "log_mean_f": Prior.normal(math.log(controls["mean F"]), controls["sd of mean F"]),
        "m_walk_sd": controls["sd of M's walk"] if controls["phase of M's walk"] > 0 else None,
    }


def _attach(fleets: dict[str, dict[str, Any]], gear: int, field: str, /, **data: Any) -> None:
    """A gear's second index or composition goes to a fleet that shares its selectivity."""
    name, number = f"gear{gear}", 1
    while field in fleets.setdefault(name, {"selectivity": f"gear{gear}"}):
        number += 1
        name = f"gear{gear}.{number}"
    fleets[name] |= data


def _leading(stream: _Stream, name: str) -> float | Prior:
    start, lower, upper, phase, code, a, b = stream.take(7, f"the controls of {name}")
    stream.require(code in range(len(KINDS)), f"the prior of {name} must be of a type from 0 to 4")
    stream.require(
        lower <= start <= upper,
        f"the start of {name}, {start:g}, is outside its bounds {lower:g} to {upper:g}",
    )
    if phase < 0:
        return float(start)
    kind = KINDS[int(code)]
    if kind == "lognormal" and name.startswith("log_"):  # the density of its exponential
        kind, a = "normal", a - b**2
    with within(f"line {stream.line}: {name}"):
        return (
            Prior.uniform(lower, upper, start=start)
            if kind == "uniform"
            else Prior(kind, a, b, lower=lower, upper=upper, start=start)
        )


def _selectivity(own: dict[str, float], data: _Data, gear: int) -> dict[str, Any]:
    kind, fixed = own["type"], own["phase"] < 0
    by_age, by_year = f"{own['age nodes']:g}", f"{own['year nodes']:g}"
    formulas = {
        2: f"~factor(pmin(age, {data.ages[-2]}))",
        3: f'~s(age, k={by_age}, bs="cr")',
        4: f'~s(age, k={by_age}, bs="cr", by=factor(year))',
        5: f"~te(age, year, k=c({by_age}, {by_year}))",
    }
    if kind in (1, 6):
        held = ", fixed=TRUE" if fixed or kind == 6 else ""
        return {"selectivity": f"~logistic({own['a50']:.12g}, {own['sd']:.12g}{held})"}
    if kind not in formulas:
        raise FileFormatError(
            f"The selectivity of gear {gear} is of type {kind:g}, and must be from 1 to 6."
        )
    if fixed:  # its coefficients stay at zero
        return {"selectivity": 1.0}
    return {"selectivity": formulas[int(kind)], "curvature": own["curvature"], "dome": own["dome"]}
