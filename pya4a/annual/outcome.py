"""The result of a run."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pya4a.advice.scenarios import headline
from pya4a.advice.table import Table
from pya4a.analysis.checks import NOT_RUN, PASSED, Checks
from pya4a.analysis.leave_one_out import LeaveOneOut
from pya4a.analysis.refits import ShownAsText
from pya4a.assessment.fit import Fit
from pya4a.assessment.summary import bullets
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.rounding import round_amount
from pya4a.wording import counted

REPORT = "report/report.html"


@dataclass(repr=False)
class Outcome(ShownAsText):
    """The result of `run`. What a run did not or could not compute is None.

    Attributes
    ----------
    fit
        The fit, whether or not it converged.
    advice
        The advised catch.
    basis
        The label of the scenario that is advised.
    scenarios
        The table of `catch_options`.
    points
        The reference points that were used.
    stochastic_msy
        The simulation that gave them, if they were not all agreed.
    change
        The table of `advice_change`.
    summary
        The summary table, by year.
    checks, input_checks, leave_one_out
        The results of `check`, `check_inputs` and `leave_one_out`.
    previous
        Last year's fit.
    notes
        What was assumed, revised or left out in reading the data.
    folder
        The folder that holds the four folders of output.
    """

    fit: Fit
    summary: pd.DataFrame
    checks: Checks
    folder: Path
    notes: list[str]
    basis: str | None = None
    scenarios: Table | None = None
    points: dict[str, float] = field(default_factory=dict)
    stochastic_msy: StochasticMsy | None = None
    change: Table | None = None
    input_checks: pd.DataFrame | None = None
    leave_one_out: LeaveOneOut | None = None
    previous: Fit | None = None

    @property
    def advice(self) -> float | None:
        if self.scenarios is None or self.basis is None:
            return None
        return float(self.scenarios.catch[self.basis])

    def __repr__(self) -> str:
        doubts = [f"{row.Index}, {row.verdict}: {row.detail}" for row in doubtful_checks(self)]
        lines = [*bullets("Notes", self.notes), *bullets("To look at", doubts)]
        if self.change is not None:
            catches = self.change.catch
            amounts = self.change.change.dropna().map(lambda each: round_amount(each, catches))
            lines += ["Why the advice changed", *amounts.to_string(header=False).splitlines()]
        closing = [checks_in_words(self), advice_in_words(self)]
        return "\n".join([*lines, *closing, f"The report is {self.folder / REPORT}"])


def _all_checks(outcome: Outcome) -> pd.DataFrame:
    return pd.concat([outcome.checks.table, outcome.input_checks])


def doubtful_checks(outcome: Outcome) -> list[pd.Series]:
    table = _all_checks(outcome)
    return list(table[~table.verdict.isin([PASSED, NOT_RUN])].itertuples())


def checks_in_words(outcome: Outcome) -> str:
    ran = int((_all_checks(outcome).verdict != NOT_RUN).sum())
    passed = ran - len(doubtful_checks(outcome))
    share = "All" if passed == ran else f"{passed} of"
    return f"{share} {counted(ran, 'check')} of the fit and its inputs passed."


def advice_in_words(outcome: Outcome) -> str:
    """State the advice, or why there is none."""
    if not outcome.fit.converged:
        return "There is no advice, since the fit did not converge."
    if outcome.scenarios is None:
        return "There is no advice, since this kind of model cannot be projected."
    if outcome.basis is None:
        return "There is no advice yet. Give blim or fmsy in the table [reference_points]."
    return headline(outcome.scenarios, outcome.fit.units.get("catch", ""), outcome.basis)
