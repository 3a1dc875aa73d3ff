"""Rank fits to the same data by their conditional AIC (Vaida and Blanchard 2005)."""

from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from pya4a.analysis.refits import Refit
from pya4a.assessment.abilities import IsMarginal, has_ability
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import verdict
from pya4a.assessment.results import last_estimates
from pya4a.errors import warn

Row: TypeAlias = dict[str, Any]


def ranking_row(fit: Refit) -> Row:
    """Summarise a fit for ranking. It is `sound` if it converged to plausible estimates."""
    row = verdict(fit) | {"sound": False, "conditional_aic": np.nan, "data": None}
    if isinstance(fit, Fit):
        row["data"] = fit.model.data_fingerprint
        if fit.converged:
            last = last_estimates(fit)
            row["sound"] = not fit.implausible_estimates()
            row["conditional_aic"] = fit.conditional_aic
            row |= {name: last[name] for name in list(fit.headlines)[:2]}
            if has_ability(fit, IsMarginal):
                row["no_prior"] = cast(IsMarginal, fit).coefficients_without_prior()
    return row


def _copies(table: pd.DataFrame) -> pd.Series:
    """Count the rows that hold the same fit as each row, so that they can share one weight."""
    figures = table.select_dtypes(float).drop(columns=["maxgrad", "delta"]).round(3)
    keys = figures.map("{:.5g}".format).assign(score=figures.conditional_aic, data=table["data"])
    groups = keys.groupby(list(keys), dropna=False).ngroup()
    return groups.map(groups.value_counts())


def ranked(rows: list[Row], own_data: str | None = None) -> pd.DataFrame:
    """Tabulate the rows, with `delta` and `weight` among the sound fits to each set of data.

    `delta` is the conditional AIC less the lowest, and the weights are exp(−delta / 2), scaled to
    sum to 1 (Burnham and Anderson 2002). `data` numbers the sets of data, with `own_data` first.
    """
    table = pd.DataFrame(rows)
    digests = sorted(table["data"].dropna().unique(), key=lambda each: each != own_data)
    numbers = {each: number for number, each in enumerate(digests, 1)}
    table["data"] = table["data"].map(numbers).astype("Int64")
    scores = table.conditional_aic.where(table.sound)
    table["delta"] = scores - scores.groupby(table["data"]).transform("min")
    support = np.exp(-table.delta / 2) / _copies(table)
    table["weight"] = (support / support.groupby(table["data"]).transform("sum")).fillna(0)
    if "no_prior" in table and (table.no_prior.groupby(table["data"]).nunique() > 1).any():
        warn(
            "These state-space fits have different numbers of coefficients with no prior (see "
            "no_prior), and the marginal AIC has an arbitrary constant for each. Where they differ "
            "by more than a few, compare the fits by hindcast instead."
        )
    first = ["converged", "sound", "conditional_aic", "delta", "weight", "data"]
    last = ["nopar", "nobs", "nlogl", "aic", "bic", "problems"]
    estimates = [name for name in table if name not in (*first, *last, "maxgrad")]
    return table[[*first, *estimates, *last]]
