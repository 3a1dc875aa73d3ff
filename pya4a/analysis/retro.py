"""The retrospective analysis: how the estimates moved as each year of data came in."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pya4a.analysis.refits import Refits, estimates_in, last_estimates, refit_all
from pya4a.assessment.arguments import converged_fit, count
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import DataError, NotApplicableError
from pya4a.inference.batch import Executor


class Retro(Refits):
    """`fits` holds the peels by their last year."""

    _KEY = "last_year"

    @property
    def relative_errors(self) -> pd.DataFrame:
        """Each peel's last estimates over the full fit's of that year, less 1."""
        quantities = list(last_estimates(self.base))
        errors = pd.DataFrame(
            index=pd.Index(self.fits, name=self._KEY), columns=quantities, dtype=float
        )
        for year, peel in self._sound.items():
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
        title = f"Mohn's rho over {len(self._sound)} of {len(self.fits)} peels"
        return self._text(title, self.mohns_rho.rename_axis(None))


def retro(
    fit: Fit[Any], *, peels: int = 5, hold_k: bool = False, executor: Executor | None = None
) -> Retro:
    """Refit without the last year of data, then the last two, and so on up to `peels`.

    A smooth's `k` over years shrinks in proportion to the years, unless `hold_k`. An index that a
    peel empties is dropped from it.
    """
    fit = converged_fit(fit, "retro")
    ends = [year - 1 for year in last_years(fit, peels)]
    return Retro(fit, refit_all(fit, peeling(hold_k), ends, executor))


def last_years(fit: Fit[Any], peels: int) -> list[int]:
    """The last `peels` years with a catch, the latest first."""
    years: list[int] = fit.model._catch_years
    if count(peels, "peels") > len(years) - 2:
        raise NotApplicableError(
            f"There are {len(years)} years, so peels can be at most {len(years) - 2}."
        )
    return years[::-1][: int(peels)]


def peeling(hold_k: bool, hide_last: bool = False) -> Callable[[Model, int], Model]:
    """What turns a model into its peel that ends in a given year."""
    if not isinstance(hold_k, bool | np.bool_):
        raise DataError(f"hold_k must be True or False, not {hold_k!r}.")
    return functools.partial(_peel, bool(hold_k), hide_last)


def _peel(hold_k: bool, hide_last: bool, model: Model, end: int) -> Model:
    peel = model._peeled(end, hold_k, hide_last)
    if peel._catch_years[-1] != end:  # its last estimates would be of another year
        raise DataError(f"there is no catch in {end}, so an assessment cannot end then")
    return peel
