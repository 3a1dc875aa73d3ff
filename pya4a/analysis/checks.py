"""The verdicts that a working group asks for first."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from pya4a.analysis.hindcast import Hindcast, hindcast
from pya4a.analysis.refits import Refits, Shown
from pya4a.analysis.residuals import residual_tests
from pya4a.analysis.retro import Retro, retro
from pya4a.arguments import count
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name, one_fit
from pya4a.errors import FitWarning, NotApplicableError, collected
from pya4a.inference.batch import Executor
from pya4a.wording import counted, listing

R = TypeVar("R", bound=Refits[int])
PASSED, DOUBTFUL, FAILED, NOT_RUN = "passed", "doubtful", "failed", "not run"
RHO_RANGE = (-0.15, 0.20)
_LEVEL = 0.05
_LEAST_BIAS = 0.25  # in sds of an observation


class Checks(Shown):
    """`table` has a row a check: its `verdict` and the `detail`.

    `residual_tests`, `retro` and `hindcast` are what it rests on, or None where one was not run.
    """

    def __init__(self, fit: Fit, peels: int, hold_k: bool, executor: Executor | None) -> None:
        self.fit, self._rows = fit, {"Convergence": _convergence(fit)}
        self.residual_tests = residual_tests(fit)
        for title, judge in (("Runs tests", _runs), ("One-sided residuals", _one_sided)):
            self._rows[title] = judge(fit, self.residual_tests) if fit.converged else _NO_OPTIMUM
        self.retro = self._run(
            "Mohn's rho", lambda: retro(fit, peels=peels, hold_k=hold_k, executor=executor)
        )
        if self.retro:
            for name, heading in list(fit.headlines.items())[:2]:
                self._add_rho(f"Mohn's rho, {heading}", name, self.retro)
        self.hindcast = self._run(
            "MASE", lambda: hindcast(fit, peels=peels, hold_k=hold_k, executor=executor)
        )
        if self.hindcast:
            for name, mase in self.hindcast.mase.items():
                if pd.isna(mase):
                    self._rows[f"MASE, {name}"] = _unpredicted(self.hindcast, str(name))
                else:
                    self._add(
                        f"MASE, {name}",
                        mase < 1,
                        f"{mase:.2f}; it should be under 1",
                        self.hindcast,
                    )

    def _run(self, title: str, verb: Callable[[], R]) -> R | None:
        if not self.fit.converged:
            self._rows[title] = _NO_OPTIMUM
            return None
        try:
            with collected(FitWarning):
                result = verb()
        except NotApplicableError as error:
            self._rows[title] = NOT_RUN, str(error)
            return None
        if result.converged_fits:
            return result
        self._rows[title] = FAILED, f"No refit converged. {result.problems[0]}"
        return None

    def _add_rho(self, title: str, quantity: str, peels: Retro) -> None:
        """A peel that ends in a year with no fishing has no relative error in F."""
        compared = peels.relative_errors[quantity].count()
        if not compared:
            self._rows[title] = NOT_RUN, "It is zero in the last year of every peel"
            return
        rho, (low, high) = peels.mohns_rho[quantity], RHO_RANGE
        usual = f"the usual range is {low:.2f} to {high:.2f}"
        detail = f"{rho:z.3f} over {counted(compared, 'peel')}; {usual}"
        self._add(title, low <= rho <= high, detail, peels)

    def _add(self, title: str, passed: bool, detail: str, refits: Refits[int]) -> None:
        if refits.failed:
            detail += f". The refits for {listing(refits.failed)} failed, and are left out"
        if refits.doubted:
            detail += f". The refits for {listing(refits.doubted)} converged with problems"
        clean = not refits.failed and not refits.doubted
        self._rows[title] = (PASSED if clean else DOUBTFUL) if passed else FAILED, detail

    @property
    def table(self) -> pd.DataFrame:
        keys = pd.Index(self._rows, name="check")
        return pd.DataFrame(list(self._rows.values()), keys, ["verdict", "detail"])

    @property
    def passed(self) -> bool:
        """Whether every check that could be run passed."""
        return all(verdict in (PASSED, NOT_RUN) for verdict, _ in self._rows.values())

    def __repr__(self) -> str:
        width = max(map(len, self._rows))
        return "\n".join(
            f"{name:{width}}  {row[0]:8}  {row[1]}" for name, row in self._rows.items()
        )


_NO_OPTIMUM = NOT_RUN, "The fit did not converge"


def check(
    fit: Fit, *, peels: int = 5, hold_k: bool = False, executor: Executor | None = None
) -> Checks:
    """Judge convergence, the residuals' runs and means, Mohn's rho and each index's MASE."""
    return Checks(one_fit(fit, "check"), count(peels, "peels"), hold_k, executor)


def _convergence(fit: Fit) -> tuple[str, str]:
    problems = "; ".join(fit.problems)
    if not fit.converged:
        return FAILED, f"The fit did not converge: {problems}"
    if problems:
        return DOUBTFUL, f"The fit converged, but {problems}"
    return (
        PASSED,
        f"The largest gradient is {fit.maxgrad:.1e}, and the Hessian is positive definite",
    )


def _unpredicted(found: Hindcast, name: str) -> tuple[str, str]:
    """Why an index has no MASE."""
    rows = found.table.dropna(subset="naive")
    if lost := sorted(set(rows.year[rows.source == name]) & set(found.failed), reverse=True):
        return DOUBTFUL, f"Nothing was predicted, as the refits for {listing(lost)} failed"
    return NOT_RUN, f"Nothing to predict in the last {counted(len(found.fits), 'year')}"


def _runs(fit: Fit, tests: pd.DataFrame) -> tuple[str, str]:
    """One series in twenty fails by chance, so it takes more than that, or one that is extreme."""
    from scipy.special import bdtrc

    tested = tests.dropna(subset="runs_p")
    if tested.empty:
        return NOT_RUN, "No series is long enough"
    low = tested[tested.runs_p < _LEVEL]
    too_many = bdtrc(len(low) - 1, len(tested), _LEVEL) < _LEVEL
    extreme = tested.runs_p.min() < _LEVEL / len(tested)
    names = [_series_name(fit, row.source, row.age) for row in low.itertuples()]
    detail = f"{len(low)} of {len(tested)} series have too few runs at the 5% level"
    if too_many:
        return FAILED, f"{detail}, which is more than chance allows: {listing(names)}"
    if extreme:
        worst = f"a p of {tested.runs_p.min():.1g} is too small to be chance"
        return FAILED, f"{detail}, and {worst}: {listing(names)}"
    return PASSED, detail + ", as chance allows" * bool(names)


def _one_sided(fit: Fit, tests: pd.DataFrame) -> tuple[str, str]:
    """The runs test takes the number of each sign as given, and so misses a steady misfit.

    The level is shared among the series (Bonferroni). A mean that is tiny beside the sd of an
    observation does not count however steady it is, as with a catch that is fitted all but exactly.
    """
    tested = tests.dropna(subset="bias_p")
    if tested.empty:
        return NOT_RUN, "No series is long enough"
    found = tested[(tested.bias_p < _LEVEL / len(tested)) & (tested.bias.abs() > _LEAST_BIAS)]
    if found.empty:
        return PASSED, f"0 of {len(tested)} series lie further to one side than chance allows"
    names = [
        f"{_series_name(fit, row.source, row.age)} ({abs(row.bias):.1f} sd "
        f"{'above' if row.bias > 0 else 'below'})"
        for row in found.itertuples()
    ]
    return (
        FAILED,
        f"{len(found)} of {len(tested)} series lie to one side of the fit: {listing(names)}",
    )


def _series_name(fit: Fit, source: str, age: float) -> str:
    return source if pd.isna(age) else f"{source} at {class_name(fit, source).lower()} {age}"
