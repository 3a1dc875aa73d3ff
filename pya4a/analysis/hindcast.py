"""The skill with which a model predicts its indices one step ahead."""

import functools

import numpy as np
import pandas as pd

from pya4a.analysis.refits import Refits, refit_all
from pya4a.analysis.retro import last_years, peeling
from pya4a.assessment.abilities import CanPeel, CanPredictIndices, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import converged_fit
from pya4a.errors import NotApplicableError
from pya4a.inference.batch import Executor


class Hindcast(Refits[int]):
    """`fits` holds, by year, the fit that predicted that year's indices."""

    _KEY = "year"

    @functools.cached_property
    def table(self) -> pd.DataFrame:
        """A row an observation: `observed`, `predicted`, and `naive`, the observation before."""
        rows = self.base.residuals()[["source", "age", "year", "observed"]]
        rows = rows[rows.source.isin(self.base.model.index_names)]
        series = rows.sort_values("year").groupby(["source", "age"], dropna=False)
        rows = rows.assign(predicted=np.nan, naive=series["observed"].shift())
        rows = rows[rows.year.isin(self.fits)].reset_index(drop=True)
        for year, fit in self.converged_fits.items():
            for name, fitted in require(fit, CanPredictIndices, "hindcast").index.items():
                if (chosen := (rows.source == name) & (rows.year == year)).any():
                    at_age = {"age": rows.age[chosen].tolist()} if "age" in fitted.dims else {}
                    rows.loc[chosen, "predicted"] = fitted.sel(year=year, **at_age).values
        return rows

    @property
    def mase(self) -> pd.Series:
        """By index: the mean absolute error of the log predictions, over that of the naive ones.

        Under 1, the model does better than the last observation. NaN where nothing was predicted.
        """
        rows = self.table.dropna(subset=["predicted", "naive"])
        errors = np.log(rows[["predicted", "naive"]].div(rows.observed, axis=0)).abs()
        means = errors.groupby(rows.source).mean().reindex(self.base.model.index_names)
        return (means.predicted / means.naive).rename("mase")

    def __repr__(self) -> str:
        title = f"MASE over {len(self.converged_fits)} of {len(self.fits)} years"
        return self._text(title, self.mase.rename_axis(None))


def hindcast(
    fit: Fit, *, peels: int = 5, hold_k: bool = False, executor: Executor | None = None
) -> Hindcast:
    """Predict the indices of each of the last `peels` years.

    Each prediction is from a refit to the catch up to that year, and the indices up to the year
    before. `hold_k` is as in `retro`.
    """
    fit = converged_fit(fit, "hindcast")
    require(fit.model, CanPeel, "hindcast")
    require(fit, CanPredictIndices, "hindcast")
    if not fit.model.index_names:
        raise NotApplicableError("The model has no index to predict.")
    vary = peeling(hold_k, hide_last=True)
    return Hindcast(fit, refit_all(fit, vary, last_years(fit, peels), executor))
