"""What advice starts from: a stock with estimates, and the model that projects it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a import limits
from pya4a.advice.inputs.assessed import assessed
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.inputs.projection_inputs import projection_of
from pya4a.arguments import count, generator
from pya4a.arrays import Floats
from pya4a.assessment.abilities import CanAdvise, CanSimulate, has_ability, require
from pya4a.assessment.draws import Draws, Samples, draw
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import converged_fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.population.projection import Projection

USUAL_DRAWS = "usual"  # 1,000 from a fit, and a stock's or draws' own


class Basis(NamedTuple):
    stock: Stock
    projection: Projection
    random: np.random.Generator

    @property
    def inputs(self) -> dict[str, list[float]]:
        """The medians of the inputs by age."""
        with np.errstate(all="ignore"):
            found = self.projection.inputs()
        return {name: np.median(values, axis=-1).tolist() for name, values in found.items()}


Assessed: TypeAlias = Fit | Draws | Stock


def basis_of(
    source: Assessed,
    draws: int | str | Samples | None,
    seed: int | None,
    assumptions: Assumptions,
    years_ahead: int = 0,
) -> Basis:
    """`draws` is None for a fit's estimates, a number of draws from it, or its MCMC samples.

    A projection of `years_ahead` that would be too large is refused before any draw is made.
    """
    random = generator(seed)
    if assumptions.years is not None:
        assumptions = replace(assumptions, years=count(assumptions.years, "years"))
    if isinstance(draws, str) and draws == USUAL_DRAWS:
        draws = 1000 if has_ability(source, CanSimulate) else None
    is_fitted = isinstance(source, Fit | Draws)
    if isinstance(source, Fit):
        fit = converged_fit(source, "Advice")
        estimated = require(fit, CanAdvise, "Advice").stock
        if draws is None:
            source = estimated
        elif hasattr(draws, "posterior"):
            source = draw(fit, None, random, draws)
        else:
            check_forecast_size(estimated, years_ahead, count(draws, "draws"))
            source = draw(fit, count(draws, "draws"), random)
    elif draws is not None:
        raise DataError("draws is for a fit. A stock's iterations, or Draws, are used as they are.")
    if not isinstance(source, Stock | Draws):
        hint = " For several fits, give their stock." if isinstance(source, Sequence) else ""
        raise DataError(f"Advice needs a fit, draws or a stock, not {type(source).__name__}.{hint}")
    stock = assessed(source.stock if isinstance(source, Draws) else source)
    follows_curves = is_fitted or stock.slots.assessment.follows_curves
    return Basis(stock, projection_of(stock, assumptions, follows_curves), random)


def check_forecast_size(stock: Stock, years_ahead: int, draws: int) -> None:
    if years_ahead:
        size = len(stock.ages) * (len(stock.years) + years_ahead) * draws
        limits.check(
            size, limits.FORECAST_VALUES, "values (ages by years by draws)", "The forecast"
        )


def number(value: object) -> float:
    """NaN for anything but one number, which may be a cell of an array."""
    try:
        cell = np.asarray(value)
    except ValueError:
        return math.nan
    return float(cell) if cell.ndim == 0 and cell.dtype.kind in "iuf" else math.nan


def agreed(value: object, name: str) -> float | None:
    if value is None:
        return None
    if not 0 < number(value) < math.inf:
        raise DataError(f"{name} must be a number above zero, not {value!r:.60}.")
    return number(value)


def chance_below(values: Floats, limit: float) -> Floats:
    """The share of the draws (last). NaN where any is unknown."""
    return np.asarray(np.where(np.isnan(values), np.nan, values < limit).mean(axis=-1))


def spread(name: str, values: Floats) -> dict[str, Floats]:
    """The median of the draws (last), with a 95% interval. NaN where most draws have none."""
    if values.shape[-1] == 1:
        return {name: values[..., 0][()]}
    mostly = np.isnan(values).mean(axis=-1, keepdims=True) < 0.5
    ends = np.nanquantile(np.where(mostly, values, 0), [0.5, 0.025, 0.975], axis=-1)
    names = (name, f"{name}_lower", f"{name}_upper")
    return dict(zip(names, np.where(mostly[..., 0], ends, np.nan), strict=True))
