"""How much the estimates owe to each index."""

from typing import Any

import pandas as pd

from pya4a.analysis.refits import Refits, last_estimates, refit_all
from pya4a.assessment.arguments import converged_fit
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import NotApplicableError
from pya4a.inference.batch import Executor


class LeaveOneOut(Refits):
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


def leave_one_out(fit: Fit[Any], *, executor: Executor | None = None) -> LeaveOneOut:
    """Refit without each index in turn."""
    fit = converged_fit(fit, "leave_one_out")
    if not fit.model._index_names:
        raise NotApplicableError("The model has no index to leave out.")
    return LeaveOneOut(fit, refit_all(fit, _without, fit.model._index_names, executor))


def _without(model: Model, name: str) -> Model:
    return model._without_index(name)
