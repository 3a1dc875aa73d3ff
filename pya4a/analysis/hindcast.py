"""Hindcasting: how well a model predicts its indices one year ahead."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.analysis.refits import Refits
from pya4a.analysis.retro import refit_peels
from pya4a.assessment.abilities import (
    CanPeel,
    CanPredictIndices,
    HasPredictionSds,
    has_ability,
    require,
)
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import converged_fit
from pya4a.errors import NotApplicableError
from pya4a.inference.batch import Executor


class Hindcast(Refits[int]):
    """The result of `hindcast`.

    Attributes
    ----------
    base
        The fit to all the data.
    fits
        Each refit by the year whose indices it predicts, including those that failed.
    mase
        The mean absolute scaled error of each index.
    error
        The root mean square of log(predicted / observed), over all the indices.
    log_score
        The mean negative log density of those errors, which judges their sds too. Lower is better.
    table
        Each observation of those years, with its prediction.

    Examples
    --------
    >>> table = pya4a.hindcast(fit, peels=1, executor=1).table
    >>> list(table.columns)
    ['source', 'age', 'year', 'observed', 'predicted', 'naive']
    """

    _KEY = "year"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row for each observation: `observed`, `predicted`, and the one before, `naive`."""
        rows = self.base.residuals()[["source", "age", "year", "observed"]]
        rows = rows[rows.source.isin(self.base.model.hindcast_names)]
        series = rows.sort_values("year").groupby(["source", "age"], dropna=False)
        rows = rows.assign(predicted=np.nan, naive=series["observed"].shift())
        rows = rows[rows.year.isin(self.fits)].reset_index(drop=True)
        return rows.assign(predicted=self._by_row(rows, _fitted_indices))

    def _by_row(
        self, rows: pd.DataFrame, tables_of: Callable[[Fit], Mapping[str, xr.DataArray]]
    ) -> pd.Series:
        """Look each row up in the tables by index of the refit that predicts its year."""
        found = pd.Series(np.nan, rows.index)
        for year, fit in self.converged_fits.items():
            for name, table in tables_of(fit).items():
                chosen = (rows.source == name) & (rows.year == year)
                if chosen.any():
                    at_age = {"age": rows.age[chosen].tolist()} if "age" in table.dims else {}
                    found[chosen] = table.sel(year=year, **at_age).values
        return found

    @property
    def _log_errors(self) -> pd.Series:
        """The errors of the observations that were predicted."""
        return cast(pd.Series, np.log(self.table.predicted / self.table.observed)).dropna()

    @property
    def error(self) -> float:
        """The root mean square of log(predicted / observed). Each observation counts equally."""
        return math.sqrt((self._log_errors**2).mean())

    @functools.cached_property
    def log_score(self) -> float:
        """The mean negative log density of the log observations.

        Each is taken alone, as normal about its prediction. The variance is that of the prediction
        plus that of observation. It is NaN for a family that does not give those variances.
        """
        if not has_ability(self.base, HasPredictionSds):
            return math.nan
        errors = self._log_errors
        sd = self._by_row(self.table, _prediction_sds)[errors.index]
        scores = np.log(sd) + (errors / sd) ** 2 / 2 + math.log(2 * math.pi) / 2
        return float(scores.mean(skipna=False))

    @property
    def mase(self) -> pd.Series:
        """The mean absolute scaled error of each index (Hyndman and Koehler 2006).

        MASE = mean |log(predicted / observed)| / mean |log(naive / observed)|. Under 1, the model
        predicts better than the previous observation does. It is NaN where nothing was predicted.
        """
        rows = self.table.dropna(subset=["predicted", "naive"])
        errors = np.log(rows[["predicted", "naive"]].div(rows.observed, axis=0)).abs()
        means = errors.groupby(rows.source).mean().reindex(self.base.model.hindcast_names)
        return (means.predicted / means.naive).rename("mase")

    def __repr__(self) -> str:
        title = f"MASE over {len(self.converged_fits)} of {len(self.fits)} years"
        scores = f"Over all indices, the error is {self.error:.3f}"
        if math.isfinite(self.log_score):
            scores += f" and the log score {self.log_score:.3f}"
        return "\n".join([self._text(title, self.mase.rename_axis(None)), f"{scores}."])


def _fitted_indices(fit: Fit) -> Mapping[str, xr.DataArray]:
    return require(fit, CanPredictIndices, "hindcast").index


def _prediction_sds(fit: Fit) -> Mapping[str, xr.DataArray]:
    return cast(HasPredictionSds, fit).index_prediction_sds()


def hindcast(
    fit: Fit, *, peels: int = 5, hold_k: bool = False, executor: Executor | None = None
) -> Hindcast:
    """Predict the indices of each of the last years from the data before them.

    Each prediction is from a refit to the catch up to that year, and the indices up to the year
    before (Kell et al. 2016).

    Parameters
    ----------
    fit
        A fit that converged.
    peels
        How many of the last years to predict.
    hold_k
        Keep the size of each smooth over years. By default its `k`, or the `df` of `bs()` and
        `cr()`, shrinks in proportion to the years.
    executor
        Where to run the fits: a number of processes, an executor or a Dask client. By default they
        use this machine's cores if that is quicker.

    Returns
    -------
    Hindcast
        The predictions, their `error` and `log_score`, and each index's mean absolute scaled error.

    Examples
    --------
    >>> pya4a.hindcast(fit, peels=3, executor=1).mase.round(1).to_dict()
    {'acoustic': 0.5}
    """
    fit = converged_fit(fit, "hindcast")
    require(fit.model, CanPeel, "hindcast")
    require(fit, CanPredictIndices, "hindcast")
    if not fit.model.hindcast_names:
        raise NotApplicableError("The model has no index to predict.")
    return Hindcast(fit, refit_peels(fit, peels, hold_k, executor, hide_last=True))
