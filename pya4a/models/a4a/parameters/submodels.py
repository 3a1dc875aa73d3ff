"""The linear submodels for log F, log q, log sd and log numbers (Mosqueira and Millar 2013).

Each design matrix is made orthonormal, and the optimiser's coordinates are the coefficients of
those columns. The model works on numbers divided by the catch's geometric mean, and on each index
divided by its own. A submodel's `offset` converts its linear predictor to the data's units.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack, svd
from scipy.sparse.csgraph import connected_components

from pya4a import limits
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError, within
from pya4a.formula import Design, draft_design
from pya4a.formula.cache import CACHED_CELLS
from pya4a.formula.random_terms import split_random
from pya4a.formula.syntax import Call
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.covariates import covariate_grid, slot_variables
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.parameters.constraints import Constraints
from pya4a.models.a4a.parameters.formulas import Formulas
from pya4a.models.a4a.parameters.submodel_grids import SubmodelGrid, SubmodelGrids, grid_rows
from pya4a.objects.quant import Quant

# A combination of columns counts as unobserved if less than this share of it is on observed rows.
_MIN_OBSERVED_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Submodel:
    """A linear predictor by (age, year), which is x[place] @ columns + constant.

    The formula's coefficients are `transform` @ x[place]. Each column of `unseen` is a combination
    of coefficients that affects no observation, and so is not estimated.

    Submodels that are tied share one `place`, and their columns are orthonormal only together. A
    fixed coefficient is part of `constant`. Such a submodel has `own_columns`: the columns of its
    design whose coefficients it reports.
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
    constant: Floats | float = 0.0
    own_columns: Sequence[int] | None = None

    @property
    def is_constrained(self) -> bool:
        return self.own_columns is not None

    @property
    def terms(self) -> Sequence[str]:
        """The term of the formula that each of the `names` belongs to."""
        if self.own_columns is not None:
            return [self.design.terms[column] for column in self.own_columns]
        return (*self.design.terms, *self.names[len(self.design.terms) :])

    @property
    def flat(self) -> Floats:
        return self.columns.reshape(len(self.columns), self.used.size)

    def predictor(self, x: Floats) -> Floats:
        """Return the predictor by (age, year), or for a stack of `x` by (member, age, year)."""
        flat = x[..., self.place] @ self.flat
        return flat.reshape(x.shape[:-1] + self.used.shape) + self.constant

    def at_draws(self, x: Floats) -> Floats:
        """Return the predictor in the data's units, as (age, year, draw)."""
        flat: Floats = self.flat.T @ x[self.place] + np.reshape(
            self.constant + self.offset, (-1, 1)
        )
        return flat.reshape(*self.used.shape, x.shape[1])

    def project(self, target: Floats | float) -> Floats:
        """Return the coordinates that fit `target` by least squares on the used cells.

        Where submodels share their coordinates, the fit is the sum of their projections.
        """
        return self.flat @ np.where(self.used, target - self.constant, 0.0).ravel()

    def block_of(self, fleet: Fleet) -> tuple[slice, slice]:
        """Return the fleet's cells within the grid of its own catchability or sd."""
        ages, years = fleet.block
        return (ages if len(self.ages) > ages.stop - ages.start else slice(None)), years

    @property
    def scales(self) -> Floats:
        """The Euclidean norm of each coefficient's column in the design matrix."""
        if self.own_columns is not None:
            return np.asarray(np.linalg.norm(self.design.triangle[:, self.own_columns], axis=0))
        lengths = np.ones(len(self.names))
        lengths[: len(self.design.names)] = np.linalg.norm(self.design.triangle, axis=0)
        return lengths

    def constant_coefficients(self) -> Floats:
        """Return the coefficients that add 1 to every row, or zeros if there are none.

        They take in the `offset`. A constrained submodel has that in its `constant` instead.
        """
        coordinates = self.project(1.0)
        fitted = (coordinates @ self.flat)[self.used.ravel()]
        if self.is_constrained or not np.allclose(fitted, 1, rtol=0, atol=1e-6):
            return np.zeros(len(self.names))
        found = self.transform @ coordinates
        return np.where(abs(found - found.round()) < 1e-9, found.round(), found)

    def unseen_cells(self) -> Flags:
        if not self.unseen.size:
            return np.zeros(self.used.shape, bool)
        change = np.abs(self.design.matrix @ self.unseen).max(axis=1, initial=0)
        return np.asarray((change > 1e-6).reshape(self.used.shape) & ~self.used)

    def unseen_coefficients(self) -> Flags:
        if not self.unseen.size:
            return np.zeros(len(self.names), bool)
        return np.asarray(np.linalg.norm(self.unseen, axis=1) * self.scales > 1e-6)


@dataclass(frozen=True, eq=False)
class Submodels:
    """All submodels in the order of the coordinates: F, R and N1 first, and the sds last."""

    f: Submodel
    r: Submodel
    n1: Submodel
    q: dict[str, Submodel]
    multiplier: Submodel | None
    q_power: dict[str, Submodel]
    curve: dict[str, Submodel]
    v: dict[str, Submodel]
    variance_power: dict[str, Submodel]

    def all(self) -> list[Submodel]:
        first = [self.f, self.r, self.n1, *self.q.values(), self.multiplier]
        others = [*self.q_power.values(), *self.curve.values(), *self.of_variances()]
        return [*filter(None, first), *others]

    def of_variances(self) -> list[Submodel]:
        return [*self.v.values(), *self.variance_power.values()]

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return int(max(submodel.place.stop for submodel in self.all()))

    def of_fleet(self, setting: str, fleet: Fleet) -> Submodel | None:
        """Return the submodel that one of the `FLEET_FORMULAS` gives to a fleet."""
        if setting == "qmodel":
            return self.catchability(fleet)
        by_setting = {
            "q_power": self.q_power,
            "vmodel": self.v,
            "variance_power": self.variance_power,
        }
        return by_setting[setting].get(fleet.name)

    def follows_mean(self, fleet: Fleet) -> Flags | None:
        """Flag the cells whose sd follows their mean, if the fleet has a `variance_power`."""
        power = self.variance_power.get(fleet.name)
        if power is None:
            return None
        has_terms = np.asarray(power.design.matrix.any(axis=1)).reshape(power.used.shape)
        return has_terms[power.block_of(fleet)] & fleet.may_follow_mean

    def catchability(self, fleet: Fleet) -> Submodel | None:
        """Return the submodel of a fleet's log q. For the catch, that is any multiplier."""
        return self.q[fleet.name] if fleet.is_index else self.multiplier

    def in_user_order(self) -> list[Submodel]:
        """Return the submodels in the order in which FLa4a lists their coefficients."""
        of_fleets = [*self.q.values(), *self.v.values()]
        ordered = [self.f, *of_fleets, self.n1, self.r, *self.curve.values(), self.multiplier]
        return [*filter(None, ordered), *self.q_power.values(), *self.variance_power.values()]


def check_formulas(
    data: A4aData, formulas: Formulas, covar: Mapping[str, Quant], setting: str
) -> None:
    """Raise any error in one setting's formulas, without building the design matrices."""
    for grid in SubmodelGrids(data, formulas).all():
        if grid.label.startswith(setting):
            _draft(grid._replace(formula=split_random(grid.formula)[0]), data, covar, False, 0)


def build_submodels(
    data: A4aData, formulas: Formulas, covar: Mapping[str, Quant], penalised: bool
) -> Submodels:
    grids = SubmodelGrids(data, formulas)
    if penalised and (grids.q_power or grids.variance_power or formulas.fleets.catch_totals):
        raise DataError(
            'With q_power, variance_power or catch_totals, smoothing="auto" needs a state-space '
            'model. Give process="~1", or a random term.'
        )
    tolerance = formulas.drop_tolerance
    drafts = {grid.label: _draft(grid, data, covar, penalised, tolerance) for grid in grids.all()}
    limits.check(
        sum(width for width, _ in drafts.values()), limits.PARAMETERS, "parameters", "The model"
    )
    designs = {}
    for grid in grids.all():
        with within(grid.title):
            designs[grid.label] = drafts.pop(grid.label)[1]()
    tied_with = _constrained_groups(grids, designs, formulas.constraints)

    built: dict[str, Submodel] = {}
    taken = 0
    for grid in grids.all():
        if grid.label in built:
            continue
        submodel = _unconstrained(grid, designs[grid.label], taken)
        if grid is grids.f:
            submodel = _over_all_cells(submodel, data)
        elif grid is grids.r:
            submodel = _add_recruits(submodel, data)
        built[grid.label] = submodel
        if grid.label in tied_with:
            group = tied_with[grid.label]
            members = [_unconstrained(each, designs[each.label], taken) for each in group]
            built |= {each.label: each for each in _constrained(members, formulas.constraints)}
        taken = built[grid.label].place.stop

    def by_name(own: Mapping[str, SubmodelGrid]) -> dict[str, Submodel]:
        return {name: built[grid.label] for name, grid in own.items()}

    return Submodels(
        f=built[grids.f.label],
        r=built[grids.r.label],
        n1=built[grids.n1.label],
        q=by_name(grids.q),
        multiplier=built[grids.multiplier.label] if grids.multiplier else None,
        q_power=by_name(grids.q_power),
        curve=by_name(grids.curve),
        v=by_name(grids.v),
        variance_power=by_name(grids.variance_power),
    )


def _unconstrained(grid: SubmodelGrid, design: Design, first_place: int) -> Submodel:
    is_small = design.matrix.size < CACHED_CELLS
    orthonormal = _cached_orthonormal if is_small else _orthonormal
    columns, transform, unseen = orthonormal(design, grid.used.tobytes())
    return Submodel(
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
        place=slice(first_place, first_place + len(columns)),
    )


def _constrained_groups(
    grids: SubmodelGrids, designs: Mapping[str, Design], constraints: Constraints
) -> dict[str, list[SubmodelGrid]]:
    """Map each submodel that has a fixed or tied parameter to all that are tied with it."""
    if not constraints.names:
        return {}
    kind_of = dict.fromkeys((grid.label for grid in grids.v.values()), "sd")
    kind_of |= dict.fromkeys((grid.label for grid in grids.variance_power.values()), "dispersion")
    of_population = grids.f.label, grids.r.label, grids.n1.label
    candidates = [grid for grid in grids.all() if grid.label not in of_population]
    names = {g.label: [f"{g.label}:{name}" for name in designs[g.label].names] for g in candidates}
    constraints.check_names(
        {name: kind_of.get(label, "mean") for label, own in names.items() for name in own}
    )

    constrained = [grid for grid in candidates if constraints.concern(names[grid.label])]
    for grid in constrained:
        if designs[grid.label].roughness:
            raise DataError(
                f'{grid.label} has a smooth that smoothing="auto" penalises, so in a plain fit its '
                "parameters cannot be fixed or tied."
            )
    keys = [set(map(constraints.key, names[grid.label])) for grid in constrained]
    _, group_of = connected_components(np.array([[bool(a & b) for a in keys] for b in keys]))
    return {
        grid.label: list(itertools.compress(constrained, group_of == group))
        for grid, group in zip(constrained, group_of, strict=True)
    }


def _constrained(members: list[Submodel], constraints: Constraints) -> list[Submodel]:
    """Rebuild some submodels on one set of coordinates, which are of their free parameters."""
    names = [f"{each.label}:{name}" for each in members for name in each.names]
    values, shares, _, leaders = constraints.on(names)
    ends = np.cumsum([len(each.names) for each in members])
    parts = [slice(end - len(each.names), end) for each, end in zip(members, ends, strict=True)]
    matrices = [
        each.design.matrix @ shares[part] for each, part in zip(members, parts, strict=True)
    ]

    # A direction that no observation sees keeps its scale, and the fit then reports it as flat.
    observed = np.vstack([m[each.used.ravel()] for each, m in zip(members, matrices, strict=True)])
    squares, directions = np.linalg.eigh(observed.T @ observed)
    transform = directions / np.sqrt(np.where(squares > _MIN_OBSERVED_SHARE, squares, 1))
    start = members[0].place.start

    rebuilt = []
    for member, part, matrix in zip(members, parts, matrices, strict=True):
        is_own = np.array([part.start <= leader < part.stop for leader in leaders], bool)
        own_columns = [leader - part.start for leader in itertools.compress(leaders, is_own)]
        constant = (member.design.matrix @ values[part]).reshape(member.used.shape)
        if member.constant_coefficients().any():  # The coefficients are then in the data's units.
            constant = constant - member.offset
        rebuilt.append(
            replace(
                member,
                names=tuple(member.names[column] for column in own_columns),
                columns=(matrix @ transform).T.reshape(len(leaders), *member.used.shape),
                transform=transform[is_own],
                unseen=np.zeros((len(own_columns), 0)),
                place=slice(start, start + len(leaders)),
                constant=constant,
                own_columns=own_columns,
            )
        )
    return rebuilt


def _draft(
    grid: SubmodelGrid, data: A4aData, covar: Mapping[str, Quant], penalised: bool, tolerance: float
) -> tuple[int, Callable[[], Design]]:
    with within(grid.title):
        return draft_design(grid.formula, variables_on(grid, data, covar), penalised, tolerance)


def variables_on(
    grid: SubmodelGrid, data: A4aData, covar: Mapping[str, Quant]
) -> dict[str, Floats]:
    """Return each variable's values in the cells of a grid."""
    rows, wanted = grid_rows(grid.ages, grid.years), grid.formula.variables()
    _refuse_vectors_by_cell(grid)
    for name, quant in {**slot_variables(data, sorted(wanted)), **covar}.items():
        rows[name] = np.zeros(0)  # One that is not used is only suggested for a misspelt name.
        if name in wanted:
            rows[name] = covariate_grid(name, quant, grid.ages, grid.years, grid.used).ravel()
    return rows


def _refuse_vectors_by_cell(grid: SubmodelGrid) -> None:
    """Refuse a plain vector with a value for each cell, since nothing says what order it is in."""
    if min(grid.used.shape) > 1:
        for node in grid.formula.nodes:
            if isinstance(node, Call) and len(node.arguments) == grid.used.size > 9:
                raise node.error("Give values by age and year as a table in covar.")


def _with_extra_year(submodel: Submodel, data: A4aData, last: Floats) -> Submodel:
    columns = np.concatenate([submodel.columns, last], axis=2)
    used = np.pad(submodel.used, ((0, 0), (0, 1)))
    return replace(submodel, years=data.years, columns=columns, used=used)


def _over_all_cells(f: Submodel, data: A4aData) -> Submodel:
    """Give F's columns zeros where there is no fishing. An extra year repeats the one before it."""
    if not data.fished.all():
        fished = data.fished[:, : len(data.catch_years)]
        columns = np.zeros((len(f.columns), *fished.shape))
        columns[:, fished] = f.flat
        f = replace(f, ages=data.ages, years=data.catch_years, columns=columns, used=fished)
    return _with_extra_year(f, data, f.columns[:, :, -1:]) if data.extra_year else f


def _add_recruits(r: Submodel, data: A4aData) -> Submodel:
    """Add the extra year's log recruitment: a parameter if it is surveyed, or else the mean."""
    if not data.extra_year:
        return r
    if not data.last_recruits_observed:
        return _with_extra_year(r, data, r.columns.mean(axis=2, keepdims=True))
    columns = np.pad(r.columns, ((0, 1), (0, 0), (0, 1)))
    transform = np.pad(r.transform, (0, 1))
    columns[-1, 0, -1] = transform[-1, -1] = 1
    return replace(
        r,
        names=(*r.names, f"extra_year{data.years[-1]}"),
        years=data.years,
        columns=columns,
        used=np.ones(columns.shape[1:], bool),
        transform=transform,
        unseen=np.zeros((len(transform), 0)),
        place=slice(r.place.start, r.place.stop + 1),
    )


def _orthonormal(design: Design, used_rows: bytes) -> tuple[Floats, Floats, Floats]:
    """Return columns (coordinates, rows) that are orthonormal over the observed rows.

    If the unobserved rows counted too, the Hessian could be nearly singular. The other two results
    are a `Submodel`'s `transform` and `unseen`.
    """
    count, used = len(design.names), np.frombuffer(used_rows, bool)
    transform, unseen = np.zeros((count, count)), np.zeros((count, 0))
    if count:
        transform = lapack.dtrtri(design.triangle)[0]
    columns = transform.T @ design.matrix.T
    if count and not used.all():
        seen = np.concatenate([columns[:, used], transform.T @ design.ridge.T], axis=1)
        left, lengths, _ = svd(seen, full_matrices=seen.shape[1] < count, check_finite=False)
        rank = int(np.sum(lengths > _MIN_OBSERVED_SHARE))
        rotation, unseen = left[:, :rank] / lengths[:rank], transform @ left[:, rank:]
        columns, transform = rotation.T @ columns, transform @ rotation
    return columns, transform, unseen


_cached_orthonormal = functools.lru_cache(maxsize=32)(_orthonormal)
