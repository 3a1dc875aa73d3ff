"""How much the estimates owe to each index."""

from typing import cast

import pandas as pd

from pya4a.analysis.refits import Refits, refit_all
from pya4a.assessment.abilities import CanDropIndex, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.results import converged_fit, last_estimates
from pya4a.errors import NotApplicableError
from pya4a.inference.batch import Executor


class LeaveOneOut(Refits[str]):
    """`fits` holds the refits by the index that each lacks."""

    _KEY = "left_out"

    @property
    def changes(self) -> pd.DataFrame:
        """Each refit's last estimates over the full fit's, less 1."""
        full = pd.Series(last_estimates(self.base))
        return self.overview().reindex(columns=full.index) / full - 1

    @property
    def table(self) -> pd.DataFrame:
        """`fit.table()` of each refit that converged, with the index `left_out`."""
        return self._trajectories()

    def __repr__(self) -> str:
        return self._text("Relative change in the last year, without each index", self.changes)


def leave_one_out(fit: Fit, *, executor: Executor | None = None) -> LeaveOneOut:
    """Refit without each index in turn."""
    fit = converged_fit(fit, "leave_one_out")
    require(fit.model, CanDropIndex, "leave_one_out")
    if not fit.model.index_names:
        raise NotApplicableError("The model has no index to leave out.")
    return LeaveOneOut(fit, refit_all(fit, _without, fit.model.index_names, executor))


def _without(model: Model[Fit], name: str) -> Model[Fit]:
    return cast(CanDropIndex, model).without_index(name)
