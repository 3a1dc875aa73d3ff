"""The submodels of a state-space model, each as a linear function of all the unknowns."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pya4a.arrays import Flags, Integers
from pya4a.errors import DataError, within
from pya4a.formula import Formula, parse
from pya4a.formula.random_terms import has_random_terms
from pya4a.inference.covariances import Correlated
from pya4a.inference.linear_functions import SparseLinear
from pya4a.inference.normal_terms import Correlations
from pya4a.models.a4a.data.arrays import A4aData
from pya4a.models.a4a.data.fleet import Fleet
from pya4a.models.a4a.parameters.curves import Curve
from pya4a.models.a4a.parameters.effects import LOG_SD, Effects, Predictor, PredictorCells
from pya4a.models.a4a.parameters.fields import (
    FURTHER_YEARS,
    MAX_MATURITY_PRECISION,
    FieldModel,
    field_prior,
)
from pya4a.models.a4a.parameters.formulas import FLEET_FORMULAS, Formulas, fleet_label
from pya4a.models.a4a.parameters.submodel_grids import SubmodelGrid, SubmodelGrids
from pya4a.models.a4a.parameters.submodels import variables_on
from pya4a.models.a4a.parameters.unknowns import UNBOUNDED, Span, constant, joined, picked
from pya4a.objects.fit_record import SURVIVAL
from pya4a.objects.quant import AGE, YEAR, Quant

# With no deviations in survival the numbers are still states, so that the Hessian stays banded.
# They follow the survival equation to within this sd, which changes nlogl by about 0.001. With a
# smaller one, rounding spoils the gradient.
EXACT_SD = 1e-3
_ERROR_CORRELATIONS = (1e-4, 0.999)  # These are its bounds.
# Nearer to 1, the differences between ages would have too small an sd for a precise gradient.
_SURVIVAL_CORRELATIONS = (1e-4, 0.99)
# Ages that are a step d apart have the correlation 0.5^d, within those same bounds.
_LOG_STEP = Span(*np.log(-np.log2([_ERROR_CORRELATIONS[1], 0.4, _ERROR_CORRELATIONS[0]])))
_UNSTRUCTURED = Span(-10.0, 0.0, 10.0)
_LOG_LIKENESS = Span(-15.0, 1.0, 15.0)  # of a field's neighbours
_LOG_MATURITY_PRECISION = Span(0.0, math.log(50), math.log(MAX_MATURITY_PRECISION))
_FIRST_SDS = {"process": 0.2, "recruitment": 0.6, "observations": 0.35, "biology": 0.1}


def cells_of(grid: SubmodelGrid, fleet: Fleet) -> Integers:
    """Return the flat positions of a fleet's block in the grid of its catchability or sd."""
    ages, years = fleet.block
    ages = ages if len(grid.ages) > ages.stop - ages.start else slice(None)
    return np.arange(grid.used.size).reshape(grid.used.shape)[ages, years]


class Field(NamedTuple):
    """A modelled slot. `states` are its unknowns by (age, year), which run on past the model.

    `dispersion` is each observation's log sd, or for maturity its log precision.
    """

    states: Integers
    mean: Predictor
    dispersion: SparseLinear


class StateSubmodels:
    """log F and log N by (age, year), and each fleet's submodels on its own block of cells.

    The coefficients of F, recruitment and the first year are integrated out, as the states are.
    `states` are the columns of the later log numbers. `by_fleet` holds the values of each setting's
    formula, such as "qmodel", for the fleets that have it. There the catch's multiplier is its q.
    """

    def __init__(
        self, data: A4aData, formulas: Formulas, covar: Mapping[str, Quant], is_penalised: bool
    ) -> None:
        self.data = data
        self.formulas = formulas
        self._covar = covar
        self.grids = SubmodelGrids(data, formulas)
        self.unknowns = Effects(
            formulas.constraints, is_penalised=is_penalised, drop_tolerance=formulas.drop_tolerance
        )
        # A saved fit holds the unknowns in the order in which they are added here.
        self._add_population()
        self._add_fleets()
        self.curve = {name: self._predictor(g, "mean") for name, g in self.grids.curve.items()}
        self.curve_sd = self._curve_sd(formulas.curve) if formulas.curve else None
        self.fields = {slot: self._field(slot, model) for slot, model in formulas.fields.items()}
        formulas.constraints.check_names(self.unknowns.kinds)

    def _add_population(self) -> None:
        data, grids = self.data, self.grids
        ages, years = data.m.shape
        self.f, self.f_cells = self._fishing_mortality(grids.f)
        self.log_f = self.f.rows.take(self.f_cells)
        self.r = self._recruitment(grids.r)
        self.has_random_recruits = bool(self.formulas.curve) or has_random_terms(grids.r.formula)
        self.n1 = self._predictor(grids.n1, "integrated")
        self.states = self.unknowns.add(np.tile(np.arange(1, years), (ages - 1, 1)), "the numbers")

        # The grid of log N is made of the recruits, the first year's older ages, and the states.
        places = np.arange(ages * years).reshape(ages, years)
        order = np.concatenate([places[0], places[1:, 0], places[1:, 1:].ravel()])
        numbers = joined([self.r.rows, self.n1.rows, picked(self.states)])
        self.log_n = numbers.take(np.argsort(order).reshape(ages, years))

        self.process = constant(np.full(self.states.shape, math.log(EXACT_SD)))
        self.has_process = "process" in self.formulas.given and bool(self.states.size)
        if self.has_process:
            grid = self._grid("process", "the sd of survival", data.ages[1:], data.years[1:])
            self.process = self._log_sd(grid, _FIRST_SDS["process"])
        self.process_correlations: Correlations | None = None
        if self.formulas.survival_correlation:
            label, meaning = fleet_label("correlation", SURVIVAL), "the correlation of survival"
            self.process_correlations = Correlations(
                Correlated(self.formulas.survival_correlation, np.ones(self.states.T.shape, bool)),
                self.unknowns.correlation(label, meaning, *_SURVIVAL_CORRELATIONS),
            )

    def _add_fleets(self) -> None:
        grids, fleets = self.grids, {fleet.name: fleet for fleet in self.data.fleets}
        self.by_fleet: dict[str, dict[str, SparseLinear]] = {each: {} for each in FLEET_FORMULAS}

        def keep(setting: str, name: str, rows: SparseLinear, grid: SubmodelGrid) -> None:
            self.by_fleet[setting][name] = rows.take(cells_of(grid, fleets[name]))

        self.q = {name: self._predictor(grid, "mean") for name, grid in grids.q.items()}
        for name, grid in grids.q.items():
            keep("qmodel", name, self.q[name].rows, grid)

        earlier = len(self.unknowns.sd_starts)
        for name, grid in grids.v.items():
            # With a power of the variance, vmodel gives its scale, which may be of any size.
            span = UNBOUNDED if name in grids.variance_power else LOG_SD
            keep("vmodel", name, self._log_sd(grid, _FIRST_SDS["observations"], span), grid)
        self.observation_sds = self.unknowns.sd_starts[earlier:]

        names = [*self.formulas.fleets.correlation, *self.formulas.fleets.known_correlation]
        self.correlations = {
            name: self._correlations(fleets[name]) for name in dict.fromkeys(names)
        }
        if grids.multiplier:
            multiplier = self._predictor(grids.multiplier, "mean").rows
            for name, fleet in fleets.items():
                if not fleet.is_index:
                    keep("qmodel", name, multiplier, grids.multiplier)
        for name, grid in grids.q_power.items():
            keep("q_power", name, self._predictor(grid, "mean").rows, grid)

        self.follows_mean: dict[str, Flags] = {}
        for name, grid in grids.variance_power.items():
            power = self._predictor(grid, "dispersion")
            keep("variance_power", name, power.rows, grid)
            has_terms = np.asarray(power.has_terms)[cells_of(grid, fleets[name])]
            self.follows_mean[name] = has_terms & fleets[name].may_follow_mean

    def _correlations(self, fleet: Fleet) -> Correlations:
        label = fleet_label("correlation", fleet.name)
        meaning = f"the correlation of the errors of {fleet.name}"
        ages = self.data.ages[fleet.block[AGE]]
        is_seen = np.asarray(fleet.seen.any(axis=YEAR))
        if fleet.correlation == "steps":
            coordinates = self._log_steps(label, meaning, ages, fleet.within_its_data)
        elif fleet.correlation == "unstructured":
            coordinates = self._unstructured(label, meaning, ages, is_seen)
        elif fleet.correlation == "iid":
            coordinates = constant(np.zeros(0))
        else:
            coordinates = self.unknowns.correlation(label, meaning, *_ERROR_CORRELATIONS)
        structure = str(fleet.correlation)
        return Correlations(
            Correlated(structure, fleet.seen.T, fleet.known_correlations), coordinates
        )

    def _log_steps(
        self, label: str, meaning: str, ages: list[int], has_data: Flags
    ) -> SparseLinear:
        """Return the log distance from each age to the next. In its formula, age is the younger."""
        if self.formulas.given[label].variables() - {"age"}:
            raise DataError(f"{label} may depend only on age.")
        grid = self._grid(label, meaning, ages[:-1], self.data.years[:1])
        grid = grid._replace(used=has_data[:-1] & has_data[1:])
        predictor = self._predictor(grid, "step", span=_LOG_STEP)
        self.unknowns.sd_starts.append((predictor, _LOG_STEP.start))
        return predictor.rows

    def _unstructured(
        self, label: str, meaning: str, ages: list[int], is_seen: Flags
    ) -> SparseLinear:
        """Return a coordinate for each pair of ages. It is zero for an age that has no data."""
        older, younger = np.tril_indices(len(ages), -1)
        has_data = is_seen[older] & is_seen[younger]
        pairs = zip(older[has_data], younger[has_data], strict=True)
        names = [f"{label}:ages {ages[j]} and {ages[i]}" for i, j in pairs]
        estimated = self.unknowns.scalars(names, meaning, "dispersion", _UNSTRUCTURED)
        with_zero = joined([constant(np.zeros(1)), estimated])
        return with_zero.take(np.where(has_data, np.cumsum(has_data), 0))

    def _field(self, slot: str, model: FieldModel) -> Field:
        data, unknowns, label = self.data, self.unknowns, fleet_label("biology", slot)
        seen = ~np.isnan(data.modelled[slot])
        ends_with_catch = slot == "catch_wt" and not seen[:, -1].any()
        years = FURTHER_YEARS + len(data.catch_years if ends_with_catch else data.years)
        states = unknowns.add(
            np.tile(np.arange(years), (len(data.ages), 1)), f"the field of {slot}"
        )

        grid = self._grid(
            f"{label}.mean", f"the mean of {slot}", data.ages, data.years[:1], model.mean
        )
        mean = self._predictor(grid, "mean")
        ages = np.broadcast_to(np.arange(len(data.ages)), states.T.shape)
        deviations = picked(states.T).plus(mean.rows.take(ages), -1)
        first_sd = 1.0 if slot == "mat" else 0.3
        span = LOG_SD._replace(start=math.log(first_sd))
        log_sd = unknowns.scalars([f"{label}:log sd"], f"the sd of the field of {slot}", "sd", span)
        names = [f"{label}:log phi {each}" for each in model.neighbours]
        meaning = f"the likeness of neighbours in {slot}"
        log_weights = unknowns.scalars(names, meaning, "dispersion", _LOG_LIKENESS)
        unknowns.priors.append(
            field_prior(f"{label} field", model, deviations, log_sd, log_weights)
        )

        if slot == "mat":
            names, meaning = [f"{label}:log precision"], "the precision of the observed maturity"
            precision = unknowns.scalars(names, meaning, "dispersion", _LOG_MATURITY_PRECISION)
            return Field(states, mean, precision.take(np.zeros(seen.shape, int)))
        meaning = f"the sd of the observed {slot}"
        grid = self._grid(f"{label}.sd", meaning, data.ages, data.years, model.sd)
        return Field(states, mean, self._log_sd(grid._replace(used=seen), _FIRST_SDS["biology"]))

    def _grid(
        self,
        label: str,
        meaning: str,
        ages: Sequence[int],
        years: Sequence[int],
        formula: Formula | None = None,
    ) -> SubmodelGrid:
        formula = formula or self.formulas.given[label]
        used = np.ones((len(ages), len(years)), bool)
        return SubmodelGrid(label, label, meaning, formula, ages, years, used, 0.0)

    def _cells(self, grid: SubmodelGrid) -> PredictorCells:
        variables = variables_on(grid, self.data, self._covar)
        places = (variables["year"] - self.data.years[0]).astype(int)
        return PredictorCells.plain(variables, places, grid.used.ravel())

    def _predictor(
        self,
        grid: SubmodelGrid,
        kind: str,
        cells: PredictorCells | None = None,
        first_sd: float = 0.2,
        span: Span = UNBOUNDED,
    ) -> Predictor:
        with within(grid.title):
            if not grid.used.size:
                return Predictor(constant(np.zeros(0)), np.zeros(0, bool), np.zeros(0, int))
            return self.unknowns.predictor(
                grid.label,
                grid.meaning,
                grid.formula,
                cells or self._cells(grid),
                kind=kind,
                span=span,
                offset=grid.offset,
                first_sd=first_sd,
            )

    def _log_sd(self, grid: SubmodelGrid, first: float, span: Span = LOG_SD) -> SparseLinear:
        with within(grid.title):
            rows = self.unknowns.log_sd(
                grid.label, grid.meaning, grid.formula, self._cells(grid), first, span
            )
        return rows.reshaped(grid.used.shape)

    def _through_all_years(self, grid: SubmodelGrid) -> PredictorCells:
        """Let the random terms go on in closed and extra years, where the others are held."""
        years = self.data.years
        with within(grid.title):
            own = self._cells(grid)
            needed = np.broadcast_to(np.isin(years, grid.years), (len(grid.ages), len(years)))
            whole = self._cells(grid._replace(years=years, used=needed))
        latest = (np.searchsorted(grid.years, years, "right") - 1).clip(0)
        rows = np.arange(grid.used.size).reshape(grid.used.shape)[:, latest]
        return whole._replace(design_rows=own.variables, design_row=rows.ravel())

    def _fishing_mortality(self, grid: SubmodelGrid) -> tuple[Predictor, Integers]:
        """Return F's predictor, and its cell by (age, year). An unfished age repeats another."""
        is_fished = self.data.fished.any(axis=YEAR)
        predictor = self._predictor(grid, "integrated", self._through_all_years(grid))
        places = np.arange(len(predictor.used)).reshape(len(grid.ages), -1)
        return predictor, places[(np.cumsum(is_fished) - 1).clip(0)]

    def _recruitment(self, grid: SubmodelGrid) -> Predictor:
        data = self.data
        if self.formulas.curve:
            columns = self.unknowns.add(np.arange(len(data.years)), grid.meaning)
            return Predictor(picked(columns), np.ones(len(columns), bool), columns)
        if has_random_terms(grid.formula):
            return self._predictor(
                grid, "integrated", self._through_all_years(grid), _FIRST_SDS["recruitment"]
            )
        found = self._predictor(grid, "integrated")
        if data.extra_year:
            mean = sparse.csr_array(np.full((1, len(grid.years)), 1 / len(grid.years)))
            last = SparseLinear(mean @ found.rows.matrix, found.rows.constant[:1])
            if data.last_recruits_observed:
                column = self.unknowns.add(np.array([len(grid.years)]), grid.meaning)
                last = picked(column)
                found.without_prior = np.append(found.without_prior, column)
            found.rows = joined([found.rows, last])
            found.used = np.append(found.used, data.last_recruits_observed)
        return found

    def linear_log_sd(self, fleet: Fleet) -> SparseLinear:
        """Return vmodel's value in each of a fleet's cells, or zero where it does not apply."""
        if not fleet.has_vmodel:
            return constant(np.zeros(fleet.seen.shape))
        log_sd = self.by_fleet["vmodel"][fleet.name]
        if fleet.follows_vmodel.all():
            return log_sd
        places = 1 + np.arange(fleet.seen.size).reshape(fleet.seen.shape)
        with_zero = joined([constant(np.zeros(1)), log_sd])
        return with_zero.take(np.where(fleet.follows_vmodel, places, 0))

    def _curve_sd(self, curve: Curve) -> SparseLinear:
        data = self.data
        if not math.isnan(curve.cv):
            return constant(np.full((1, len(data.years)), math.log(curve.variance) / 2))
        grid = self._grid(
            "srmodel.log sd", "the sd of recruitment", data.ages[:1], data.years, parse("~1")
        )
        return self._log_sd(grid, _FIRST_SDS["recruitment"])
