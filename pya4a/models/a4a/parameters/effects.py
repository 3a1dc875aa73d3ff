"""The predictors of a state-space model, which formulas make of its unknowns.

A predictor has fixed and smooth terms, whose coefficients are either parameters or integrated out,
and random terms. Each random term has an unknown for each effect, and a normal prior on them.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Flags, Floats, Integers
from pya4a.formula import Design, Formula, draft_design
from pya4a.formula.random_terms import RandomTerm, random_term, split_random
from pya4a.formula.redundancy import independent
from pya4a.inference.covariances import Correlated, Penalties
from pya4a.inference.joint import BORDER, FIXED
from pya4a.inference.linear_functions import SparseLinear
from pya4a.inference.normal_terms import Correlations, innovations, stationary_log_sd
from pya4a.models.a4a.parameters.unknowns import (
    MAX_CORRELATION,
    MAX_SD,
    MIN_SD,
    UNBOUNDED,
    Prior,
    Reported,
    Span,
    Unknowns,
    constant,
    joined,
    picked,
    rows_of,
)
from pya4a.wording import listing

_SAME_ROW = 1e-10
_SMOOTH_LOG_SD = Span(*np.log([1e-5, 0.1, 1e3]))  # A penalty's sd is 1/√λ.
LOG_SD = Span(math.log(MIN_SD), 0.0, math.log(MAX_SD))
_AUTOCORRELATION = Span(-math.atanh(MAX_CORRELATION), 1.0, math.atanh(MAX_CORRELATION))


class PredictorCells(NamedTuple):
    """The cells of a predictor, flat: their variables, their year's position, and which count.

    The fixed terms are built on `design_rows`. `design_row` is each cell's, or −1 for none.
    """

    variables: Mapping[str, Floats]
    years: Integers
    used: Flags
    design_rows: Mapping[str, Floats]
    design_row: Integers

    @classmethod
    def plain(
        cls, variables: Mapping[str, Floats], years: Integers, used: Flags
    ) -> "PredictorCells":
        return cls(variables, years, used, variables, np.arange(len(used)))


class YearEffects(NamedTuple):
    """A random term that has a step for each year: each cell's effect, step and series."""

    effects: SparseLinear
    steps: Integers
    series: Integers
    prior: Prior


@dataclass
class Predictor:
    """A submodel by cell.

    Attributes
    ----------
    rows
        Each cell's value, as a function of the unknowns.
    used
        Flags the cells that enter the likelihood.
    without_prior
        The unknowns that are coefficients of the fixed terms.
    has_terms
        Flags the cells whose row of the design is not all zero.
    walk
        Each cell's effect in the first random walk, if there is one.
    year_effects, year_walks
        The random terms that are drawn afresh each year, and those that take a step each year.
    """

    rows: SparseLinear
    used: Flags
    without_prior: Integers
    has_terms: Flags | None = None
    walk: SparseLinear | None = None
    year_effects: list[YearEffects] = field(default_factory=list)
    year_walks: list[YearEffects] = field(default_factory=list)

    def start(self, z: Floats, target: Floats | float) -> None:
        """Set this predictor's unknowns in `z`, so that it comes close to `target`."""
        z[self.without_prior] = 0
        others = self.rows.constant if self.walk else self.rows.at(z)
        misses = np.where(self.used, np.ravel(target) - others, 0)
        if self.walk:
            self._start_walk(self.walk, z, misses)
        elif len(self.without_prior):
            self._start_coefficients(z, misses)

    def _start_walk(self, walk: SparseLinear, z: Floats, misses: Floats) -> None:
        """Give each state the mean of its cells, or else that of all the cells."""
        entries = walk.matrix.tocoo()
        cells, states = entries.row, entries.col
        counts = np.bincount(states, self.used[cells], len(z))[states]
        sums = np.bincount(states, misses[cells], len(z))[states]
        z[states] = np.where(counts > 0, sums / np.maximum(counts, 1), misses[self.used].mean())

    def _start_coefficients(self, z: Floats, misses: Floats) -> None:
        """Fit the coefficients by least squares, with a tiny ridge for those that have no data."""
        matrix = self.rows.with_columns(len(z)).matrix
        design = matrix[np.flatnonzero(self.used)][:, self.without_prior]
        normal = (design.T @ design).toarray()
        normal += 1e-10 * np.diag(1 + normal.diagonal())
        z[self.without_prior] = np.linalg.solve(normal, design.T @ misses[self.used])


@dataclass(kw_only=True)
class Effects(Unknowns):
    """Builds predictors, and adds their unknowns.

    `sd_starts` has each log sd's starting value. `from_orthogonal` has the columns of each submodel
    with a value for each group of cells, and the matrix that gives them from orthogonal ones.
    """

    is_penalised: bool
    drop_tolerance: float
    sd_starts: list[tuple[Predictor, float]] = field(default_factory=list)
    from_orthogonal: list[tuple[Integers, Floats]] = field(default_factory=list)

    def log_sd(
        self,
        label: str,
        meaning: str,
        formula: Formula,
        cells: PredictorCells,
        first: float,
        span: Span = LOG_SD,
    ) -> SparseLinear:
        predictor = self.predictor(
            label, meaning, formula, cells, kind="sd", span=span, first_sd=0.1
        )
        self.sd_starts.append((predictor, math.log(first)))
        return predictor.rows

    def predictor(
        self,
        label: str,
        meaning: str,
        formula: Formula,
        cells: PredictorCells,
        *,
        kind: str,
        span: Span = UNBOUNDED,
        offset: float = 0.0,
        first_sd: float = 0.2,
    ) -> Predictor:
        """Build a submodel, whose coefficients are "integrated", or parameters of some `kind`.

        As in the plain model, `offset` is added only where the terms cannot take any level.
        """
        fixed, calls = split_random(formula)
        terms = [random_term(call, cells.variables) for call in calls]
        _, build = draft_design(fixed, cells.design_rows, self.is_penalised, self.drop_tolerance)
        design = build()
        self.notes += [f"{label}: {note}" for note in design.notes]
        # A cell with no row in the design takes the added row of zeros.
        matrix = np.vstack([design.matrix, np.zeros(design.matrix.shape[1])])[cells.design_row]
        walks = [term for term in terms if term.has_free_levels]
        free, free_levels = _unpenalised_columns(design, matrix, walks)

        if kind == "integrated":
            columns = self.add(_roles(matrix[:, free], cells.years), meaning)
            rows = rows_of(matrix[:, free], columns, cells.used.shape)
            found = Predictor(rows, cells.used, columns)
        else:
            names = [f"{label}:{design.names[place]}" for place in free]
            found = self._parameters(names, meaning, matrix[:, free], cells.used, kind, span)
        found.has_terms = np.asarray(matrix.any(axis=1)) | bool(terms)
        if offset and not walks and not _spans_constant(design, free):
            found.rows = found.rows.plus(offset)
        found.rows = self._with_smooths(found.rows, label, meaning, design, matrix)

        for term in terms:
            name = f"{label}:{term.label}"
            columns = self.add(_effect_roles(term, cells), meaning)
            effects = picked(columns[term.steps, term.series])
            found.rows = found.rows.plus(effects)
            if term.has_free_levels:
                self._pin_levels(name, columns[:1, ~free_levels.pop(0)])
                found.walk = found.walk or effects
            if term.call.function == "separable":
                prior = self._separable_prior(name, columns)
            else:
                prior = self._prior(name, term, cells, columns, first_sd)
            self.priors.append(_labelled(prior, term, cells))
            by_year = YearEffects(effects, term.steps, term.series, prior)
            if term.call.function == "iid" and _is_by_year(term, cells):
                found.year_effects.append(by_year)
            if term.call.function == "rw" and _is_by_year(term, cells):
                found.year_walks.append(by_year)
        return found

    def _parameters(
        self, names: list[str], meaning: str, matrix: Floats, used: Flags, kind: str, span: Span
    ) -> Predictor:
        """Add a submodel's coefficients, but not those that are fixed or tied to earlier ones."""
        self.kinds |= dict.fromkeys(names, kind)
        if not self.constraints.concern(names):
            return self._free_parameters(names, meaning, matrix, used, kind, span)
        values, shares, keys, leaders = self.constraints.on(names)
        by_key = matrix @ shares
        is_new = np.array([key not in self.shared for key in keys], bool)
        earlier = self.combined(by_key[:, ~is_new], list(itertools.compress(keys, ~is_new)))

        new_names = [names[leader] for leader in itertools.compress(leaders, is_new)]
        found = self._free_parameters(new_names, meaning, by_key[:, is_new], used, kind, span)
        added = self.reported[-1]
        for name, row in zip(added.names, added.transform, strict=True):
            self.shared[self.constraints.key(name)] = rows_of(row[None], added.columns, (1,))
        found.rows = found.rows.plus(earlier).plus(matrix @ values)
        return found

    def _free_parameters(
        self, names: list[str], meaning: str, matrix: Floats, used: Flags, kind: str, span: Span
    ) -> Predictor:
        """Give each group of cells its own value where the design allows, so that it has bounds.

        Otherwise the coordinates are those of orthogonal columns with a mean square of 1.
        """
        kept, triangle, _ = independent(matrix[used])
        if len(kept) < len(names):
            lacking = listing(name for place, name in enumerate(names) if place not in kept)
            self.without_data.append(f"part of {meaning} has no data ({lacking})")
        matrix = matrix[:, kept]

        signs = np.sign(triangle.diagonal())
        orthogonal = np.linalg.inv(triangle) * signs * math.sqrt(used.sum())
        groups = _distinct_rows(matrix[used & matrix.any(axis=1)])
        is_grouped = len(groups) == len(kept)
        transform = np.linalg.inv(groups).astype(float) if is_grouped else orthogonal
        columns = self.add(np.full(len(kept), FIXED), meaning, span if is_grouped else UNBOUNDED)
        self.reported.append(Reported([names[i] for i in kept], meaning, columns, transform, kind))
        if is_grouped:
            self.from_orthogonal.append((columns, groups @ orthogonal))
        return Predictor(rows_of(matrix @ transform, columns, used.shape), used, columns)

    def _with_smooths(
        self, rows: SparseLinear, label: str, meaning: str, design: Design, matrix: Floats
    ) -> SparseLinear:
        """Add the penalised columns as random effects, whose precision is the penalty."""
        for places, penalties in design.roughness:
            name = f"{label}:{design.names[places[0]].rpartition('.')[0]}"
            columns = self.add(np.full(len(places), BORDER), meaning)
            rows = rows.plus(rows_of(matrix[:, places], columns, rows.constant.shape))

            names = [f"{name}:log sd{number + 1}" for number in range(len(penalties))]
            log_sds = self.scalars(names, f"the roughness of {name}", "smoothness", _SMOOTH_LOG_SD)
            correlations = Correlations(Penalties(penalties), log_sds)
            prior = _standard_normal(name, columns[None])
            self.priors.append(prior._replace(correlations=correlations))
        return rows

    def _pin_levels(self, name: str, first_states: Integers) -> None:
        """Give a prior to levels that another walk has too. Any proper prior will do for them."""
        if first_states.size:
            self.priors.append(_standard_normal(f"{name} level", first_states))

    def _prior(
        self, name: str, term: RandomTerm, cells: PredictorCells, columns: Integers, first_sd: float
    ) -> Prior:
        """Return the prior of a random term, whose effects are these columns by (step, series)."""
        residuals, first_cells = picked(columns), term.first_rows
        if term.call.function == "rw":
            residuals = picked(columns[1:]).plus(picked(columns[:-1]), -1)
            first_cells = first_cells[1:]
        shape = first_cells.shape
        log_sd = self._log_sd_of_term(name, term, cells, first_cells, first_sd)
        prior = Prior(name, residuals, log_sd, np.ones(shape, bool))

        if term.correlation != "iid":
            least = -MAX_CORRELATION
            if term.correlation == "cs":  # Below this, the matrix is not positive definite.
                least /= shape[1] - 1
            coordinate = self.correlation(f"{name}:cor", f"the correlation of {name}", least)
            covariance = Correlated(term.correlation, prior.seen)
            prior = prior._replace(correlations=Correlations(covariance, coordinate))

        if term.call.function == "ar1":
            earlier = picked(np.vstack([np.full_like(columns[:1], -1), columns[:-1]]))
            meaning = f"the autocorrelation of {name}"
            phi = self.correlation(f"{name}:phi", meaning, -MAX_CORRELATION)
            phi = phi.take(np.zeros(shape, int))
            prior = prior._replace(
                residuals=innovations(residuals, earlier, phi),
                log_sd=stationary_log_sd(log_sd, phi, shape[0]),
            )
        return prior

    def _separable_prior(self, name: str, columns: Integers) -> Prior:
        """Return the prior of a level and a pattern that each follow their own AR(1).

        The level is a step's mean over the k series, and the pattern is the first k − 1 of them
        less that mean. Each has its own intercept. The first step has no prior.
        """
        steps, series = columns.shape
        to_parts = np.eye(series) - 1 / series
        to_parts[-1] = 1 / series
        parts = rows_of(np.kron(np.eye(steps), to_parts), columns.ravel(), columns.shape)
        places = np.arange(columns.size).reshape(columns.shape)
        shape = steps - 1, series

        def for_each_part(suffix: str, meaning: str, kind: str, span: Span) -> SparseLinear:
            both = [
                self.scalars(
                    [f"{name}:{part} {suffix}"], f"{meaning} of the {part} of {name}", kind, span
                )
                for part in ("pattern", "level")
            ]
            is_level = np.arange(series) == series - 1
            return joined(both).take(np.broadcast_to(is_level.astype(int), shape))

        names = [f"{name}:pattern intercept {number}" for number in range(1, series)]
        names.append(f"{name}:level intercept")
        intercepts = self.scalars(names, f"the intercepts of {name}", "mean", UNBOUNDED)
        log_sd = for_each_part("log sd", "the sd", "sd", LOG_SD._replace(start=math.log(0.3)))
        phi = for_each_part("phi", "the autocorrelation", "correlation", _AUTOCORRELATION)
        by_series = intercepts.take(np.broadcast_to(np.arange(series), shape))
        later = parts.take(places[1:]).plus(by_series, -1)
        residuals = innovations(later, parts.take(places[:-1]), phi)
        # The change from the series to their level and pattern has the determinant 1/k.
        jacobian = steps * math.log(series)
        return Prior(name, residuals, log_sd, np.ones(shape, bool), constant=jacobian)

    def _log_sd_of_term(
        self,
        name: str,
        term: RandomTerm,
        cells: PredictorCells,
        first_cells: Integers,
        first_sd: float,
    ) -> SparseLinear:
        """Return each effect's log sd. A formula for it is evaluated at the effect's first cell."""
        if isinstance(term.sd, float):
            return constant(np.full(first_cells.shape, math.log(term.sd)))
        places = first_cells.ravel()
        variables = {key: each[places] for key, each in cells.variables.items() if each.size}
        own = PredictorCells.plain(variables, cells.years[places], np.ones(len(places), bool))
        span = LOG_SD
        if term.max_sd is not None:
            span = span._replace(upper=math.log(term.max_sd))
            first_sd = min(first_sd, term.max_sd / 2)
        log_sd = self.log_sd(f"{name}:log sd", f"the sd of {name}", term.sd, own, first_sd, span)
        return log_sd.reshaped(first_cells.shape)


def _distinct_rows(matrix: Floats) -> Floats:
    """List the distinct rows in order. A smooth's rows for one age may differ by rounding."""
    _, firsts = np.unique(matrix, axis=0, return_index=True)
    left = matrix[np.sort(firsts)]
    found: list[Floats] = []
    tolerance = _SAME_ROW * abs(matrix).max(axis=0, initial=0)
    while len(left) and len(found) <= matrix.shape[1]:  # Any more are too many to be groups.
        found.append(left[0])
        left = left[(abs(left - left[0]) > tolerance).any(axis=1)]
    return np.reshape(found, (len(found), matrix.shape[1]))


def _labelled(prior: Prior, term: RandomTerm, cells: PredictorCells) -> Prior:
    """Give the prior of a term that runs over the years the year and age of each residual."""
    if not _is_by_year(term, cells):
        return prior
    first_cells = term.first_rows[-len(prior.seen) :]
    ages = np.full(first_cells.shape, np.nan)
    if "age" in term.call.variables():
        ages = cells.variables["age"][first_cells]
    if term.call.function == "separable":
        ages[:, -1] = np.nan  # That residual is of the level.
    years = np.broadcast_to(cells.variables["year"][first_cells[:, :1]], first_cells.shape)
    return prior._replace(years=years, ages=ages)


def _standard_normal(name: str, columns: Integers) -> Prior:
    log_sd = constant(np.zeros(columns.shape))
    return Prior(name, picked(columns), log_sd, np.ones(columns.shape, bool))


def _unpenalised_columns(
    design: Design, matrix: Floats, walks: list[RandomTerm]
) -> tuple[Integers, list[Flags]]:
    """Return the design's columns that need a coefficient, and which levels of each walk are free.

    Each series of a walk has a free level, so whatever those levels already span is dropped.
    """
    smoothed = [column for each in design.roughness for column in each.columns]
    free = np.setdiff1d(np.arange(matrix.shape[1]), smoothed)
    if not walks:
        return free, []
    levels = [np.eye(walk.series.max() + 1)[walk.series] for walk in walks]
    ends = np.cumsum([each.shape[1] for each in levels])
    kept = independent(np.hstack([*levels, matrix[:, free]]))[0]
    is_kept = np.isin(np.arange(ends[-1] + len(free)), kept)
    *free_levels, is_column_kept = np.split(is_kept, ends)
    return free[is_column_kept], free_levels


def _effect_roles(term: RandomTerm, cells: PredictorCells) -> Integers:
    """Place a random term's effects in the band by their years, or else in the border."""
    years = _step_years(term, cells) if _is_by_year(term, cells) else BORDER
    return np.broadcast_to(years, term.first_rows.shape)


def _step_years(term: RandomTerm, cells: PredictorCells) -> Integers:
    step_years = cells.years[term.first_rows[:, :1]]
    step_years[term.steps, 0] = cells.years
    return step_years


def _is_by_year(term: RandomTerm, cells: PredictorCells) -> bool:
    """Tell whether each of a random term's steps lies within one year."""
    year_of_step = _step_years(term, cells)[term.steps, 0]
    return bool((year_of_step == cells.years).all() and cells.years.any())


def _roles(matrix: Floats, years: Integers) -> Integers:
    """Place a column in the band if it is of one year alone, and otherwise in the border."""
    first = np.where(matrix != 0, years[:, None], years.max(initial=0)).min(axis=0, initial=2**30)
    last = np.where(matrix != 0, years[:, None], -1).max(axis=0, initial=-1)
    return np.where(first == last, first, BORDER)


def _spans_constant(design: Design, free: Integers) -> bool:
    if "(Intercept)" in design.names:
        return True
    matrix = design.matrix[:, free]
    return np.allclose(matrix @ np.linalg.lstsq(matrix, np.ones(len(matrix)))[0], 1)
