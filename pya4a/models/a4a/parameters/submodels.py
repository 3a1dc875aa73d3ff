"""The linear submodels, each on orthonormal columns, and their places among the coordinates.

The model works on numbers divided by the catch's geometric mean, and on each index divided by
its own. A submodel's `offset` takes its predictor back to the data's units.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, svd

from pya4a import limits
from pya4a.arrays import Flags, Floats
from pya4a.errors import within
from pya4a.formula import Design, draft_design
from pya4a.models.a4a.data.arrays import Data, Fleet
from pya4a.models.a4a.data.covariates import covariate_grid
from pya4a.models.a4a.parameters.formulas import Formulas
from pya4a.models.a4a.parameters.submodel_grids import SubmodelGrid, SubmodelGrids, grid_rows
from pya4a.objects.quant import Quant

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
        return np.asarray((change > 1e-6).reshape(self.used.shape) & ~self.used)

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

    def in_user_order(self) -> list[Submodel]:
        """As FLa4a lists them."""
        return [self.f, *self.q.values(), *self.v.values(), self.n1, self.r, *self.curve.values()]


def check_formulas(
    data: Data, formulas: Formulas, covar: Mapping[str, Quant], setting: str
) -> None:
    """Refuse what is wrong with one setting's formulas, without building their columns."""
    for grid in SubmodelGrids(data, formulas).all():
        if grid.label.startswith(setting):
            _draft(grid, covar, False)


def build_submodels(
    data: Data, formulas: Formulas, covar: Mapping[str, Quant], penalised: bool
) -> Submodels:
    grids = SubmodelGrids(data, formulas)
    drafts = {grid.label: _draft(grid, covar, penalised) for grid in grids.all()}
    limits.check(
        sum(width for width, _ in drafts.values()), limits.PARAMETERS, "parameters", "The model"
    )
    taken = 0

    def build(
        grid: SubmodelGrid, extend: Callable[[Submodel, Data], Submodel] | None = None
    ) -> Submodel:
        nonlocal taken
        with within(grid.title):
            design = drafts.pop(grid.label)[1]()
        columns, transform, unseen = _orthonormal(design, grid.used.ravel())
        submodel = Submodel(
            label=grid.label,
            meaning=grid.meaning,
            design=design,
            names=design.names,
            ages=grid.ages,
            years=grid.years,
            columns=columns.reshape(len(columns), *grid.used.shape),
            used=grid.used,
            transform=transform,
            unseen=unseen,
            offset=grid.offset,
            place=slice(taken, taken + len(columns)),
        )
        if extend:
            submodel = extend(submodel, data)
        taken = submodel.place.stop
        return submodel

    return Submodels(
        build(grids.f, _over_all_years),
        build(grids.r, _add_recruits),
        build(grids.n1),
        *(
            {name: build(grid) for name, grid in group.items()}
            for group in (grids.q, grids.curve, grids.v)
        ),
    )


def _draft(
    grid: SubmodelGrid, covar: Mapping[str, Quant], penalised: bool
) -> tuple[int, Callable[[], Design]]:
    ages, years = grid.ages, grid.years
    rows = grid_rows(ages, years)
    wanted = grid.formula.variables() if covar else set()
    with within(grid.title):
        for name, quant in covar.items():
            # One that is not in the formula is only there to be suggested for a misspelt name.
            is_used = name in wanted
            values = covariate_grid(name, quant, ages, years, grid.used) if is_used else np.zeros(0)
            rows[name] = values.ravel()
        return draft_design(grid.formula, rows, penalised)


def _with_extra_year(submodel: Submodel, data: Data, last: Floats) -> Submodel:
    columns = np.concatenate([submodel.columns, last], axis=2)
    used = np.pad(submodel.used, ((0, 0), (0, 1)))
    return replace(submodel, years=data.years, columns=columns, used=used)


def _over_all_years(f: Submodel, data: Data) -> Submodel:
    """Give F's columns zeros in the closed years. An extra year repeats the one before it."""
    if data.closed.any():
        fished = np.isin(data.catch_years, f.years)
        columns = np.zeros((*f.columns.shape[:2], len(fished)))
        columns[:, :, fished] = f.columns
        f = replace(
            f, years=data.catch_years, columns=columns, used=np.tile(fished, (len(f.ages), 1))
        )
    return _with_extra_year(f, data, f.columns[:, :, -1:]) if data.extra_year else f


def _add_recruits(r: Submodel, data: Data) -> Submodel:
    """The extra year's log recruitment: a coordinate of its own if observed, or else the mean."""
    if not data.extra_year:
        return r
    if not data.last_recruits_observed:
        return _with_extra_year(r, data, r.columns.mean(axis=2, keepdims=True))
    columns, transform = np.pad(r.columns, ((0, 1), (0, 0), (0, 1))), np.pad(r.transform, (0, 1))
    columns[-1, 0, -1] = transform[-1, -1] = 1
    return replace(
        r,
        names=(*r.names, f"extra_year{data.years[-1]}"),
        years=data.years,
        columns=columns,
        used=np.ones(columns.shape[1:], bool),
        transform=transform,
        place=slice(r.place.start, r.place.stop + 1),
    )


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
        seen = np.concatenate([columns[:, used], transform.T @ design.ridge.T], axis=1)
        left, lengths, _ = svd(seen, full_matrices=seen.shape[1] < count, check_finite=False)
        rank = int(np.sum(lengths > _UNSEEN))
        rotation, unseen = left[:, :rank] / lengths[:rank], transform @ left[:, rank:]
        columns, transform = rotation.T @ columns, transform @ rotation
    return columns, transform, unseen
