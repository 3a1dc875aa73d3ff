"""How the estimates change when each index is left out."""

import pandas as pd

from pya4a.analysis.refits import Refits, refit_all
from pya4a.assessment.abilities import CanDropIndex, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.results import converged_fit, last_estimates
from pya4a.errors import NotApplicableError
from pya4a.inference.batch import Executor


class LeaveOneOut(Refits[str]):
    """The result of `leave_one_out`.

    Attributes
    ----------
    base
        The fit to all indices.
    fits
        Each refit by the name of the index left out, including those that failed.
    changes
        The relative change in the last year's estimates, without each index.
    table
        The estimates of each refit by year, with the column `left_out`.

    Examples
    --------
    >>> survey = indices["acoustic"]
    >>> both = fit.update(indices={"early": survey.window(end=1998), "late": survey.window(2001)})
    >>> list(pya4a.leave_one_out(both, executor=1).fits)
    ['early', 'late']
    """

    _KEY = "left_out"

    @property
    def changes(self) -> pd.DataFrame:
        """By index left out and quantity: (refit − full fit) / full fit, in the last year."""
        full = pd.Series(last_estimates(self.base))
        return self.overview().reindex(columns=full.index) / full - 1

    def __repr__(self) -> str:
        return self._text("Relative change in the last year, without each index", self.changes)


def leave_one_out(fit: Fit, *, executor: Executor | None = None) -> LeaveOneOut:
    """Refit the model without each index in turn.

    Parameters
    ----------
    fit
        A fit that converged.
    executor
        Where to run the fits: a number of processes, an executor or a Dask client. By default they
        use this machine's cores if that is quicker.

    Returns
    -------
    LeaveOneOut
        The refits, and the relative `changes` in the last year's estimates.

    Examples
    --------
    >>> survey = indices["acoustic"]
    >>> both = fit.update(indices={"early": survey.window(end=1998), "late": survey.window(2001)})
    >>> pya4a.leave_one_out(both, executor=1).changes.ssb.round(2).to_dict()
    {'early': -0.01, 'late': 0.35}
    """
    fit = converged_fit(fit, "leave_one_out")
    require(fit.model, CanDropIndex, "leave_one_out")
    if not fit.model.index_names:
        raise NotApplicableError("The model has no index to leave out.")
    return LeaveOneOut(fit, refit_all(fit, _without, fit.model.index_names, executor))


def _without(model: Model[Fit], name: str) -> Model[Fit]:
    return require(model, CanDropIndex, "leave_one_out").without_index(name)
