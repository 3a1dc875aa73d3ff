"""The linear submodels, each on orthonormal columns, and their places among the coordinates.

The model works on numbers divided by the catch's geometric mean, and on each index divided by
its own. A submodel's `offset` takes its predictor back to the data's units.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, svd

from pya4a import limits
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.formula import Design, Formula, build_design, parse
from pya4a.formula.evaluator import SMOOTHS
from pya4a.formula.syntax import Call
from pya4a.models.a4a import defaults
from pya4a.models.a4a.covariates import covariate_grid
from pya4a.models.a4a.curves import Curve, find_curve
from pya4a.models.a4a.data import CATCH, Data, Fleet
from pya4a.models.a4a.formulas import Formulas, fleet_label, within
from pya4a.objects.quant import AGE, YEAR, Quant

# A combination of columns with less than this share of its length on observed rows has no data.
_UNSEEN = 1e-9


@dataclass(frozen=True, eq=False)
class Submodel:
    """A predictor on (ages, years), x[place] @ columns.

    The formula's coefficients are `transform` @ x[place]. `unseen` holds, as coefficients, the
    combinations that no observation bears on and that therefore have no coordinate.
    """

    label: str
    meaning: str
    design: Design
    names: tuple[str, ...]
    ages: Sequence[int]
    years: Sequence[int]
    columns: Floats  # (coordinates, ages, years)
    used: Flags  # (ages, years): the rows on which the columns are orthonormal
    transform: Floats
    unseen: Floats
    offset: float
    place: slice

    @property
    def flat(self) -> Floats:
        return self.columns.reshape(len(self.columns), self.used.size)

    def predictor(self, x: Floats) -> Floats:
        return (x[self.place] @ self.flat).reshape(self.used.shape)

    def project(self, target: Floats | float) -> Floats:
        """The coordinates whose predictor is nearest to `target` on the used rows."""
        return self.flat @ np.where(self.used, target, 0.0).ravel()

    def block_of(self, fleet: Fleet) -> tuple[slice, slice]:
        """Where a fleet's cells lie in the grid of its own q or V."""
        ages, years = fleet.block
        return (ages if len(self.ages) > ages.stop - ages.start else slice(None)), years

    @property
    def scales(self) -> Floats:
        """The length of each coefficient's column."""
        lengths = np.ones(len(self.names))
        lengths[: len(self.design.names)] = np.linalg.norm(self.design.triangle, axis=0)
        return lengths

    def unseen_cells(self) -> Flags:
        change = np.abs(self.design.matrix @ self.unseen).max(axis=1, initial=0)
        return np.asarray(change > 1e-6).reshape(self.used.shape) & ~self.used

    def unseen_coefficients(self) -> Flags:
        if not self.unseen.size:
            return np.zeros(len(self.names), bool)
        return np.asarray(np.linalg.norm(self.unseen, axis=1) * self.scales > 1e-6)


@dataclass(frozen=True, eq=False)
class Submodels:
    """In the order of the coordinates: F, R and N1 first, as they move the population, V last."""

    f: Submodel
    r: Submodel
    n1: Submodel
    q: dict[str, Submodel]
    curve: dict[str, Submodel]
    v: dict[str, Submodel]

    def all(self) -> list[Submodel]:
        return [self.f, self.r, self.n1, *self.q.values(), *self.curve.values(), *self.v.values()]


def build_submodels(data: Data, formulas: Formulas, covar: Mapping[str, Quant]) -> Submodels:
    builder = _Builder(data, formulas, covar)
    catch, *indices = data.fleets
    f, r, n1 = builder.fishing(), builder.recruitment(), builder.first_year()
    q = {fleet.name: builder.catchability(fleet, catch) for fleet in indices}
    curve = builder.curve(formulas.curve) if formulas.curve else {}
    v = {fleet.name: builder.sd(fleet) for fleet in data.fleets if fleet.name not in formulas.sd}
    return Submodels(f, r, n1, q, curve, v)


def curve_years(data: Data, curve: Curve) -> slice:
    """The years whose recruitment the curve bears on, as places."""
    first = data.ages[0] if curve.uses_ssb else 1
    return slice(first, len(data.years) - (data.extra_year and not data.last_recruits_observed))


class _Builder:
    """Gives each submodel the next coordinates."""

    def __init__(self, data: Data, formulas: Formulas, covar: Mapping[str, Quant]) -> None:
        self.data, self.given, self.covar = data, formulas.given, covar
        self.centre = data.fleets[0].centre
        self.coordinates = self.parameters = 0

    def fishing(self) -> Submodel:
        ages, years = self.data.ages, self.data.catch_years
        default = defaults.fishing_mortality(len(ages), len(years))
        f = self.build("fmodel", "fishing mortality", default, ages, years)
        if not self.data.extra_year:
            return f
        return self._with_extra_year(f, f.columns[:, :, -1:])

    def recruitment(self) -> Submodel:
        data = self.data
        srmodel = self.given.get("srmodel")
        formula = srmodel if srmodel and not find_curve(srmodel) else parse(defaults.RECRUITMENT)
        r = self.build(
            "srmodel", "recruitment", formula, data.ages[:1], data.catch_years, self.centre
        )
        if not data.extra_year:
            return r
        if not data.last_recruits_observed:
            return self._with_extra_year(r, r.columns.mean(axis=2, keepdims=True))
        # One more coordinate, which is the extra year's log recruitment itself.
        r = self._with_extra_year(r, np.zeros_like(r.columns[:, :, :1]))
        columns = np.concatenate([r.columns, np.zeros_like(r.columns[:1])])
        transform = np.pad(r.transform, (0, 1))
        columns[-1, 0, -1] = transform[-1, -1] = 1
        self.coordinates, self.parameters = self.coordinates + 1, self.parameters + 1
        return replace(
            r,
            names=(*r.names, f"extra_year{data.years[-1]}"),
            columns=columns,
            used=np.ones_like(r.used),
            transform=transform,
            place=slice(r.place.start, self.coordinates),
        )

    def _with_extra_year(self, submodel: Submodel, last: Floats) -> Submodel:
        columns = np.concatenate([submodel.columns, last], axis=2)
        used = np.pad(submodel.used, ((0, 0), (0, 1)))
        return replace(submodel, years=self.data.years, columns=columns, used=used)

    def first_year(self) -> Submodel:
        ages = self.data.ages
        formula: str | Formula = defaults.gently_by_age(len(ages)) if len(ages) > 1 else parse("~0")
        meaning = "the first year's numbers"
        return self.build("n1model", meaning, formula, ages[1:], self.data.years[:1], self.centre)

    def catchability(self, fleet: Fleet, catch: Fleet) -> Submodel:
        ages = self.data.ages[fleet.block[AGE]]
        label = fleet_label("qmodel", fleet.name)
        default = defaults.catchability(len(ages) if fleet.by_age else 1)
        used = self._used(fleet, len(ages))
        meaning, offset = f"the catchability of {fleet.name}", fleet.centre - catch.centre
        if not fleet.by_age and len(ages) < len(self.data.ages) and _smooths(self.given.get(label)):
            # FLa4a lays a biomass index's smooths over all of the stock's ages.
            ages, own = self.data.ages, used
            used = np.zeros((len(ages), own.shape[1]), bool)
            used[fleet.block[AGE]] = own
        return self.build(label, meaning, default, ages, self.data.years, offset, used)

    def sd(self, fleet: Fleet) -> Submodel:
        ages = self.data.ages[fleet.block[AGE]] if fleet.by_age else self.data.ages[:1]
        is_catch = fleet.kind == CATCH
        default = defaults.gently_by_age(len(ages)) if is_catch else defaults.CONSTANT
        years = self.data.catch_years if is_catch else self.data.years
        used = self._used(fleet, len(ages))[:, : len(years)]
        meaning = f"the sd of {'the catch' if is_catch else fleet.name}"
        return self.build(
            fleet_label("vmodel", fleet.name), meaning, default, ages, years, 0.0, used
        )

    def curve(self, curve: Curve) -> dict[str, Submodel]:
        data = self.data
        used = np.zeros((1, len(data.years)), bool)
        used[:, curve_years(data, curve)] = True
        if data.ages[0] < 0 or used.sum() < len(curve.formulas):
            raise DataError(
                f"srmodel: with recruits at age {data.ages[0]} and {len(data.years)} years, "
                "there are too few pairs of SSB and recruitment for a curve."
            )
        return {
            name: self.build(
                f"srmodel.{name}",
                f"{name} of the {curve.name} curve",
                formula,
                data.ages[:1],
                data.years,
                curve.unit_power(name) * self.centre,
                used,
            )
            for name, formula in curve.formulas.items()
        }

    def _used(self, fleet: Fleet, ages: int) -> Flags:
        used = np.zeros((ages, len(self.data.years)), bool)
        used[:, fleet.block[YEAR]] = fleet.seen
        return used

    def build(
        self,
        label: str,
        meaning: str,
        formula: str | Formula,
        ages: Sequence[int],
        years: Sequence[int],
        offset: float = 0.0,
        used: Flags | None = None,
    ) -> Submodel:
        """A `formula` that is text is the default, for where the user gave none."""
        defaulted = isinstance(formula, str) and label not in self.given
        if isinstance(formula, str):
            formula = self.given.get(label) or parse(formula)
        used = np.ones((len(ages), len(years)), bool) if used is None else used
        with within(f"{label} (the default)" if defaulted else label):
            design = build_design(formula, self._rows(formula, ages, years, used))
        self.parameters += len(design.names)
        limits.check(self.parameters, limits.PARAMETERS, "parameters or more", "The model")
        columns, transform, unseen = _orthonormal(design, used.ravel())
        place = slice(self.coordinates, self.coordinates + len(columns))
        self.coordinates = place.stop
        columns = columns.reshape(len(columns), *used.shape)
        return Submodel(
            label, meaning, design, design.names, ages, years, columns, used, transform, unseen,
            offset, place,
        )  # fmt: skip

    def _rows(
        self, formula: Formula, ages: Sequence[int], years: Sequence[int], used: Flags
    ) -> dict[str, Floats]:
        rows = {
            "age": np.array(ages, float).repeat(len(years)),
            "year": np.array(years, float)[None].repeat(len(ages), axis=0).ravel(),
        }
        wanted = formula.variables() if self.covar else set()
        for name, quant in self.covar.items():
            # One that is not in the formula is only there to be suggested for a misspelt name.
            grid = covariate_grid(name, quant, ages, years, used) if name in wanted else np.zeros(0)
            rows[name] = grid.ravel()
        return rows


def _smooths(formula: Formula | None) -> bool:
    nodes = formula.right.walk() if formula else ()
    return any(isinstance(node, Call) and node.function in SMOOTHS for node in nodes)


def _orthonormal(design: Design, used: Flags) -> tuple[Floats, Floats, Floats]:
    """Columns (coordinates, rows) that are orthonormal over the used rows.

    Over all rows, a design that is observed in only some would be nearly singular. Also gives the
    map from coordinates to coefficients, and the combinations of coefficients that go unseen.
    """
    count = len(design.names)
    transform, unseen = np.zeros((count, count)), np.zeros((count, 0))
    if count:
        transform = lapack.dtrtri(design.triangle)[0]
    columns = transform.T @ design.matrix.T
    if count and not used.all():
        wide = used.sum() < count
        left, lengths, _ = svd(columns[:, used], full_matrices=wide, check_finite=False)
        rank = int(np.sum(lengths > _UNSEEN))
        rotation, unseen = left[:, :rank] / lengths[:rank], transform @ left[:, rank:]
        columns, transform = rotation.T @ columns, transform @ rotation
    return columns, transform, unseen
