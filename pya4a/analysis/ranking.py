"""Rank fits by their conditional AIC (Vaida and Blanchard 2005), or by how well they predict."""

from typing import Any, TypeAlias, cast

import numpy as np
import pandas as pd

from pya4a.analysis.hindcast import Hindcast
from pya4a.analysis.refits import Refit
from pya4a.assessment.abilities import IsMarginal, has_ability
from pya4a.assessment.fingerprint import digest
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


def _with_deltas(table: pd.DataFrame, score: str, own_data: str | None) -> pd.DataFrame:
    """Number the sets of data, and add each sound fit's score less the lowest for its data."""
    digests = sorted(table["data"].dropna().unique(), key=lambda each: each != own_data)
    numbers = {each: number for number, each in enumerate(digests, 1)}
    table["data"] = table["data"].map(numbers).astype("Int64")
    scores = table[score].where(table.sound)
    return table.assign(delta=scores - scores.groupby(table["data"]).transform("min"))


def ranked(rows: list[Row], own_data: str | None = None) -> pd.DataFrame:
    """Tabulate the rows, with `delta` and `weight` among the sound fits to each set of data.

    `delta` is the conditional AIC less the lowest, and the weights are exp(−delta / 2), scaled to
    sum to 1 (Burnham and Anderson 2002). `data` numbers the sets of data, with `own_data` first.
    """
    table = _with_deltas(pd.DataFrame(rows), "conditional_aic", own_data)
    support = np.exp(-table.delta / 2) / _copies(table)
    table["weight"] = (support / support.groupby(table["data"]).transform("sum")).fillna(0)
    if "no_prior" in table and (table.no_prior.groupby(table["data"]).nunique() > 1).any():
        warn(
            "These state-space fits have different numbers of coefficients with no prior (see "
            "no_prior), and the marginal AIC has an arbitrary constant for each. Where they differ "
            "by more than a few, compare the fits by hindcast instead."
        )
    return _in_order(table, ["conditional_aic", "delta", "weight"])


def _in_order(table: pd.DataFrame, scores: list[str]) -> pd.DataFrame:
    first = ["converged", "sound", *scores, "data"]
    last = ["nopar", "nobs", "nlogl", "aic", "bic", "problems"]
    estimates = [name for name in table if name not in (*first, *last, "maxgrad")]
    return table[[*first, *estimates, *last]]


def with_predictions(row: Row, hindcast: Hindcast) -> Row:
    """Add a hindcast's scores. With a failed refit there are none, as a year would be missing."""
    if hindcast.failed:
        return without_predictions(row, hindcast.problems[0])
    seen = hindcast.table.dropna(subset="predicted").sort_values(["source", "year", "age"])
    if seen.empty:
        return without_predictions(row, "No index can be predicted in the last years")
    # The logs are rounded, so that the same survey is recognised whichever family has read it.
    observations = [seen.source.tolist(), seen.year.tolist(), np.log(seen.observed.values).round(9)]
    scores = {"prediction_error": hindcast.error, "log_score": hindcast.log_score}
    return row | scores | {"predicted": digest(observations)}


def without_predictions(row: Row, why: str) -> Row:
    problems = [row["problems"], f"it has no prediction_error. {why.rstrip('.')}"]
    return row | {"problems": "; ".join(filter(None, problems))}


def predicted_of_own_data(rows: list[Row], own_data: str) -> str | None:
    """Identify what the first fit to the starting model's data predicted, if there is one."""
    found = (row["predicted"] for row in rows if row["data"] == own_data and "predicted" in row)
    return next(found, None)


def ranked_by_prediction(rows: list[Row], own_predicted: str | None) -> pd.DataFrame:
    """Tabulate the rows, with `delta` as the `prediction_error` less the lowest.

    Here a set of `data` is the observations that were predicted. A fit with no error is not sound.
    """
    table = pd.DataFrame(rows)
    scores = table.reindex(columns=["prediction_error", "log_score", "predicted"])
    table = table.drop(columns=[*scores, "conditional_aic", "no_prior"], errors="ignore").assign(
        prediction_error=scores.prediction_error,
        log_score=scores.log_score,
        data=scores.predicted,
        sound=table.sound & scores.prediction_error.notna(),
    )
    table = _with_deltas(table, "prediction_error", own_predicted)
    return _in_order(table, ["prediction_error", "delta", "log_score"])
