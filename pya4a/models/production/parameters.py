"""The production model's parameters, and the coordinates in which they are searched for."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pya4a.arguments import is_number
from pya4a.arrays import Floats
from pya4a.assessment.model import Result
from pya4a.errors import DataError
from pya4a.inference.estimates import Parameters, Reparametrisation
from pya4a.inference.priors import Density, Prior, Scalar, scalar
from pya4a.models.production.data.arrays import Data
from pya4a.models.production.data.settings import ProductionSettings
from pya4a.wording import suggestion

IMAGINARY = 1e-30  # the step for derivatives by complex numbers (Squire and Trapp 1998)
FORMS = ("fox", "schaefer", "pella_tomlinson")
PROCESS, OBSERVATION = "process_sd", "observation_sd"
_VARIANCE_UNIT, LEAST_OBSERVATION_SD = 0.01, 1e-3
_TO_ESTIMATE = {"depletion": 'Give depletion="estimate".', "shape": 'Give form="pella_tomlinson".'}


class Values(NamedTuple):
    """For a batch of points, each field as (batch, 1), and `log_q` as (batch, index, 1)."""

    r: Floats
    log_k: Floats
    log_q: Floats
    shape: Floats | float | None
    first: Floats  # the first year's log biomass
    process_variance: Floats
    observation_variance: Floats

    def as_floats(self) -> tuple[float, float, float | None, float]:
        """Return the real parts of r, log K, the shape and `first` at the batch's first point."""
        r, log_k, first = (float(each[0, 0].real) for each in (self.r, self.log_k, self.first))
        return r, log_k, None if self.shape is None else float(np.ravel(self.shape)[0].real), first


def read_scalars(data: Data, settings: ProductionSettings[Result]) -> list[Scalar]:
    form, process, depletion = settings.form, settings.process_error, settings.depletion
    if form not in FORMS:
        raise DataError(f"form must be one of {', '.join(FORMS)}, not {form!r}.")
    if not (isinstance(process, bool | np.bool_) or is_number(process)):
        raise DataError(f"process_error must be True, False or a fixed sd, not {process!r}.")
    if not (depletion is None or is_number(depletion) or str(depletion) == "estimate"):
        raise DataError(f'depletion must be a share of K, or "estimate", not {depletion!r}.')
    most = float(data.catch.max())
    levels = np.exp((data.logs * data.seen).sum(axis=1) / data.seen.sum(axis=1))
    has_shape = form == "pella_tomlinson"
    # By name: a start, the bounds, and the range of the wide uniform prior.
    table: dict[str, tuple[float, tuple[float, float], tuple[float, float]]] = {}
    table["r"] = (0.3, (1e-3, 500), (0.01, 5)) if has_shape else (0.3, (1e-3, 3), (0.01, 2))
    table["K"] = (8 * most, (0.2 * most, 1e4 * most), (most, 50 * most))
    for name, level in zip(data.names, levels / most, strict=True):
        key = "q" if len(data.names) == 1 else f"q[{name}]"
        table[key] = (level / 5, (1e-7 * level, 1e3 * level), (level / 500, 5 * level))
    table |= {PROCESS: (0.1, (0, 3), (0, 1)), OBSERVATION: (0.15, (0, 3), (0, 1))}
    table |= {"shape": (1.0, (0.01, 20), (0.05, 5))} if has_shape else {}
    table |= {"depletion": (0.7, (0.005, 3), (0.05, 1.5))} if depletion is not None else {}

    fixed = {} if settings.observation_sd is None else {OBSERVATION: settings.observation_sd}
    fixed |= {"depletion": depletion} if is_number(depletion) else {}
    fixed |= {PROCESS: float(process)} if is_number(process) or not process else {}
    priors = settings.priors
    if isinstance(priors, str) and priors == "uniform":
        priors = {name: Prior.uniform(*row[2]) for name, row in table.items() if name not in fixed}
    if not isinstance(priors, Mapping | None):
        raise DataError('priors must be a dict of Prior by parameter, or "uniform".')
    for name in priors or {}:
        if name not in table or name in fixed:
            hint = _TO_ESTIMATE.get(name) or suggestion(name, table.keys() - fixed)
            raise DataError(f"priors names '{name}', which is not estimated. {hint}")
    given = {name: _on_unit_range(each) for name, each in (priors or {}).items()} | fixed
    found = [
        scalar(name, given.get(name), start, *limits, logged=name not in (PROCESS, OBSERVATION))
        for name, (start, limits, _) in table.items()
    ]
    if given.get(OBSERVATION) == 0 and not data.fixed_variance.all():
        raise DataError("An observation_sd of zero needs a fixed_cv above zero.")
    return found


def _on_unit_range(prior: Prior | float) -> Prior | float:
    """Put a beta prior on 0 to 1 unless it has bounds, and not on the parameter's wide range."""
    if not isinstance(prior, Prior) or prior.kind != "beta":
        return prior
    return replace(prior, lower=prior.lower or 0, upper=1 if prior.upper is None else prior.upper)


def _has_density(each: Scalar) -> bool:
    return each.prior is not None and each.prior.kind != "uniform"


class Coordinates:
    """The map between the parameters and the optimiser's coordinates, which are mostly logs.

    An sd may be zero, so the two sds differ unless they have a non-uniform prior or `all_logs` is
    set. The process sd's coordinate is its scaled variance, in which the likelihood is smooth at
    zero. The observation sd's is log √(sd² + `floor`), where `floor` is the least fixed variance.
    Coordinates may be complex, for derivatives by a complex step.
    """

    def __init__(
        self, scalars: list[Scalar], data: Data, form: str, all_logs: bool = False
    ) -> None:
        self.scalars, self.form, self.data = scalars, form, data
        self.free = [each for each in scalars if not each.fixed]
        self.names = [each.name for each in self.free]
        self.q_names = [each.name for each in scalars if each.name.startswith("q")]
        self.floor = float(data.fixed_variance.min())
        sds = [each for each in self.free if not (all_logs or each.logged)]
        self.by_variance = {each.name for each in sds if not _has_density(each)}
        self.lower = np.array([self.of(each, each.lower) for each in self.free])
        self.upper = np.array([self.of(each, each.upper) for each in self.free])
        self.without_density = [each for each in self.free if not _has_density(each)]
        self._with_density = [each for each in self.free if _has_density(each)]
        self._densities = Density.stack([each.density for each in self._with_density])

    def of(self, each: Scalar, value: Floats | float) -> Floats:
        least = LEAST_OBSERVATION_SD if each.name == OBSERVATION else 1e-300
        if each.name not in self.by_variance:
            return np.log(np.maximum(value, 1e-4 if each.name == PROCESS else least))
        variance = np.where(value > 1e-5, value**2, 0)
        if each.name == PROCESS:
            return variance / _VARIANCE_UNIT
        return np.log(np.maximum(variance + self.floor, least**2)) / 2

    def at(self, values: Mapping[str, float]) -> Floats:
        """Return the coordinates for values by name. A missing parameter takes its start."""
        x = np.array([self.of(each, values.get(each.name, each.start)) for each in self.free])
        return x.T.clip(self.lower, self.upper).T

    def _named(self, x: Floats) -> dict[str, Floats]:
        """Return each parameter for (batch, coordinates), with each sd as its variance."""
        fixed = (each for each in self.scalars if each.fixed)
        found = {s.name: np.full(len(x), s.start ** (1 if s.logged else 2)) for s in fixed}
        for each, column in zip(self.free, x.T, strict=True):
            if each.name not in self.by_variance:
                found[each.name] = np.exp(column if each.logged else 2 * column)
            elif each.name == PROCESS:
                found[each.name] = column * _VARIANCE_UNIT
            else:
                found[each.name] = np.exp(2 * column) - self.floor
        return found

    def values(self, x: Floats) -> Values:
        named = {name: each[:, None] for name, each in self._named(x).items()}
        log_k, shape = np.log(named["K"]), named.get("shape", None if self.form == "fox" else 1.0)
        log_q = np.log(np.stack([named[name] for name in self.q_names], axis=1))
        first = log_k + np.log(named.get("depletion", 1.0))
        return Values(named["r"], log_k, log_q, shape, first, named[PROCESS], named[OBSERVATION])

    def parameters(self, x: Floats) -> Floats:
        """Convert (batch, coordinates) to (parameters, batch)."""
        named = self._named(x)
        for name in (PROCESS, OBSERVATION):
            named[name] = np.sqrt(np.where(named[name].real > 1e-14, named[name], 0))
        return np.array([named[each.name] for each in self.scalars])

    def with_derivatives(self, x: Floats) -> Parameters:
        """Return the parameters at one point, with their derivatives by a complex step."""
        jacobian = self.parameters(x + IMAGINARY * 1j * np.eye(len(x))).imag.T / IMAGINARY
        for place, each in enumerate(self.free):  # An sd of zero has no finite slope.
            column = self.scalars.index(each)
            jacobian[place, column] = jacobian[place, column] or 1
        scales = 1 / np.maximum(abs(jacobian).max(axis=0, initial=0), 1e-300)
        names = [each.name for each in self.scalars]
        return Parameters(names, self.parameters(x[None])[:, 0], jacobian, scales, self.scalars)

    def inverted(self, values: Floats) -> Reparametrisation:
        """Return the coordinates at the values of all the parameters, whatever their bounds."""
        x = np.zeros(len(self.free))
        slopes, curvatures = np.zeros((2, len(x), len(values)))
        for place, each in enumerate(self.free):
            value = values[column := self.scalars.index(each)]
            total = value**2 + self.floor
            if each.name not in self.by_variance:
                found = np.log(value), 1 / value, -1 / value**2
            elif each.name == PROCESS:
                found = value**2 / _VARIANCE_UNIT, 2 * value / _VARIANCE_UNIT, 2 / _VARIANCE_UNIT
            else:
                found = np.log(total) / 2, value / total, (self.floor - value**2) / total**2
            x[place], slopes[place, column], curvatures[place, column] = found
        return Reparametrisation(x, slopes, curvatures)

    def by_name(self, x: Floats) -> dict[str, Any]:
        """Every parameter's value, for coordinates or for (coordinates, draws)."""
        values = self.parameters(np.atleast_2d(x.T)).reshape(-1, *x.shape[1:])
        return dict(zip((each.name for each in self.scalars), values, strict=True))

    def nlog_prior(self, x: Floats) -> Floats | float:
        """Return the negative log prior. A uniform prior only sets bounds, and adds nothing."""
        if not self._with_density:
            return 0.0
        places = [self.free.index(each) for each in self._with_density]
        return self._densities.nlogp(np.exp(x[:, places])).sum(axis=1)
