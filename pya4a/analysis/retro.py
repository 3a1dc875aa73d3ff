"""The retrospective analysis: how the estimates moved as each year of data came in."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from pya4a.analysis.refits import Refits, refit_all
from pya4a.arguments import count
from pya4a.assessment.abilities import CanPeel, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.results import converged_fit, estimates_in, last_estimates
from pya4a.errors import DataError, NotApplicableError
from pya4a.inference.batch import Executor


class Retro(Refits[int]):
    """`fits` holds the peels by their last year."""

    _KEY = "last_year"

    @property
    def relative_errors(self) -> pd.DataFrame:
        """Each peel's last estimates over the full fit's of that year, less 1."""
        quantities = list(last_estimates(self.base))
        errors = pd.DataFrame(
            index=pd.Index(self.fits, name=self._KEY), columns=quantities, dtype=float
        )
        for year, peel in self.converged_fits.items():
            errors.loc[year] = (
                pd.Series(last_estimates(peel)) / pd.Series(estimates_in(self.base, year)) - 1
            )
        return errors

    @property
    def mohns_rho(self) -> pd.Series:
        """The mean of `relative_errors` over the peels that converged."""
        return self.relative_errors.mean().rename("mohns_rho").rename_axis("quantity")

    @property
    def table(self) -> pd.DataFrame:
        """`fit.table()` of each peel that converged, with its `last_year`."""
        return self._trajectories()

    def __repr__(self) -> str:
        title = f"Mohn's rho over {len(self.converged_fits)} of {len(self.fits)} peels"
        return self._text(title, self.mohns_rho.rename_axis(None))


def retro(
    fit: Fit, *, peels: int = 5, hold_k: bool = False, executor: Executor | None = None
) -> Retro:
    """Refit without the last year of data, then the last two, and so on up to `peels`.

    A smooth's `k` over years shrinks in proportion to the years, unless `hold_k`. An index that a
    peel empties is dropped from it.
    """
    fit = converged_fit(fit, "retro")
    require(fit.model, CanPeel, "retro")
    ends = [year - 1 for year in last_years(fit, peels)]
    return Retro(fit, refit_all(fit, peeling(hold_k), ends, executor))


def last_years(fit: Fit, peels: int) -> list[int]:
    """The last `peels` years with a catch, the latest first."""
    years: list[int] = fit.model.assessed_years
    if count(peels, "peels") > len(years) - 2:
        raise NotApplicableError(
            f"There are {len(years)} years, so peels can be at most {len(years) - 2}."
        )
    return years[::-1][: int(peels)]


def peeling(hold_k: bool, hide_last: bool = False) -> Callable[[Model[Fit], int], Model[Fit]]:
    """What turns a model into its peel that ends in a given year."""
    if not isinstance(hold_k, bool | np.bool_):
        raise DataError(f"hold_k must be True or False, not {hold_k!r}.")
    return functools.partial(_peel, bool(hold_k), hide_last)


def _peel(hold_k: bool, hide_last: bool, model: Model[Fit], end: int) -> Model[Fit]:
    peel = require(model, CanPeel, "retro").peel(end, hold_k=hold_k, hide_last=hide_last)
    if peel.assessed_years[-1] != end:  # its last estimates would be of another year
        raise DataError(f"there is no catch in {end}, so an assessment cannot end then")
    return peel
