"""The simulation self-test: whether a model recovers the truth from data that it simulated."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pya4a.analysis.refits import ShownAsText
from pya4a.arguments import count, generator
from pya4a.arrays import Floats
from pya4a.assessment.batches import (
    DISAGREED,
    BatchedFits,
    Design,
    Stack,
    StackedFit,
    StockAndIndices,
)
from pya4a.assessment.draws import checked_size
from pya4a.assessment.estimates import with_normal_intervals
from pya4a.assessment.far_draws import far_above
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, refit_near
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.assessment.replicates import data_of_iterations
from pya4a.assessment.results import converged_fit, simulator_of
from pya4a.errors import FitWarning, warn
from pya4a.inference.batch import Executor, Job

_ALPHA = 0.05
_COLUMNS = ["estimate", "se_log", "lower", "upper"]
MIN_SE_FOR_INTERVAL = 1e-9  # A quantity with a smaller se, such as an exact catch, has no interval.


class SelfTest(ShownAsText):
    """The result of `self_test`.

    Attributes
    ----------
    bias
        The median relative error of each quantity.
    coverage
        The share of each quantity's 95% intervals that hold the truth.
    table
        The truth, bias and coverage by quantity and year.
    runs
        The `fit.table()` of each refit that converged, with its `iter` and the `truth`.
    failed
        The problems of each refit that did not converge, by iteration.
    base
        The fit that was taken as the truth.
    size
        How many refits were tried.

    Examples
    --------
    >>> list(pya4a.self_test(fit, 1, seed=1, executor=1).table)
    ['quantity', 'year', 'truth', 'bias', 'coverage']
    """

    def __init__(self, base: Fit, results: list[Floats | str]) -> None:
        self.base, self.size = base, len(results)
        numbered = dict(enumerate(results, 1))
        self.failed = {i: each for i, each in numbered.items() if isinstance(each, str)}
        sound = {i: each for i, each in numbered.items() if not isinstance(each, str)}
        truth = base.table().rename(columns={"estimate": "truth"})[["quantity", "year", "truth"]]
        self.runs = truth.iloc[np.tile(truth.index, len(sound))].reset_index(drop=True)
        self.runs[_COLUMNS] = np.concatenate([np.zeros((0, len(_COLUMNS))), *sound.values()])
        self.runs["iter"] = np.repeat(list(sound), len(truth))
        if self.failed:
            warn(f"{len(self.failed)} of {self.size} refits failed, and are left out.", FitWarning)
        self._doubt_runaways()

    def _doubt_runaways(self) -> None:
        """Warn of refits that converged, but to a stock far above the truth."""
        for name, runs in self.runs.groupby("quantity", sort=False):
            by_refit = runs.groupby("iter").estimate.max().to_numpy()
            doubt = far_above(f"refitted {name}", by_refit, runs.truth.max(), "true value")
            if doubt:
                warn(f"{doubt}, so the data do not always fix the stock's size.", FitWarning)
                return

    def _summary_by(self, *keys: str) -> pd.DataFrame:
        """Summarise the refits in groups: the median relative error, and the coverage."""
        runs = self.runs
        covered = ((runs.lower <= runs.truth) & (runs.truth <= runs.upper)).astype(float)
        covered = covered.where(runs.se_log > MIN_SE_FOR_INTERVAL)
        runs = runs.assign(bias=runs.estimate / runs.truth - 1, coverage=covered)
        groups = runs.groupby(list(keys), sort=False)
        return groups.agg({"truth": "first", "bias": "median", "coverage": "mean"})

    @property
    def table(self) -> pd.DataFrame:
        """By quantity and year: the `truth`, the median relative `bias`, and the `coverage`."""
        return self._summary_by("quantity", "year").reset_index()

    @property
    def bias(self) -> pd.Series:
        """The median relative error of each quantity, over all years."""
        return self._summary_by("quantity").bias

    @property
    def coverage(self) -> pd.Series:
        """The share of each quantity's 95% intervals that hold the truth, over all years."""
        return self._summary_by("quantity").coverage

    def __repr__(self) -> str:
        shown = self._summary_by("quantity")[["bias", "coverage"]].to_string(
            float_format="{:.3f}".format
        )
        return f"Self-test: {self.size - len(self.failed)} of {self.size} refits converged\n{shown}"


def self_test(
    fit: Fit, n: int = 100, *, seed: int | None = None, executor: Executor | None = None
) -> SelfTest:
    """Simulate data from a fit, refit to them, and compare the estimates with the truth.

    The fit's estimates are the truth, and only the observation error is drawn (Deroba et al. 2015).

    Parameters
    ----------
    fit
        A fit that converged.
    n
        How many sets of data to simulate.
    seed
        The seed of the random draws.
    executor
        Where to run the fits: a number of processes, an executor or a Dask client. By default they
        use this machine's cores if that is quicker.

    Returns
    -------
    SelfTest
        The `bias` of each quantity, and the `coverage` of its 95% intervals.

    Examples
    --------
    >>> result = pya4a.self_test(fit, 3, seed=1, executor=1)
    >>> result.bias[["ssb", "fbar"]].round(2).to_dict()
    {'ssb': 0.05, 'fbar': -0.03}
    """
    fit = converged_fit(fit, "self_test")
    simulator_of(fit, "self_test")
    size = checked_size(fit, count(n, "n"))
    seeds = generator(seed).integers(2**63, size=size).tolist()
    with Job(executor, size) as job:
        batches = BatchedFits(_SimulatedData(fit, seeds), job, hasattr(fit.model, "guide"))
        results = batches.all()
    if batches.disagreed:
        warn(DISAGREED, FitWarning)
    return SelfTest(fit, results)


@dataclass(frozen=True)
class _SimulatedData(Design[Floats | str]):
    """A set of data for each seed. Its result is a refit's estimates, or why that failed."""

    truth: Fit
    seeds: Sequence[int]

    @property
    def size(self) -> int:
        return len(self.seeds)

    def _model_of(self, members: Sequence[int]) -> Model[Fit]:
        simulator = simulator_of(self.truth)
        centre = simulator.centre[:, None]
        observed = [simulator.observed(centre, generator(self.seeds[each])) for each in members]
        return self.truth.model.update(**simulator.data(np.hstack(observed)))

    def model(self, member: int) -> Model[Fit]:
        return self._model_of([member])

    def fit_alone(self, member: int) -> Fit | RefusedFit:
        return attempt(lambda: refit_near(self.model(member), self.truth))

    def data(self, members: Sequence[int]) -> StockAndIndices | None:
        return data_of_iterations(self._model_of(members), range(len(members)))

    def result(self, member: int, fit: Fit | RefusedFit) -> Floats | str:
        if isinstance(fit, RefusedFit) or not fit.converged:
            return "; ".join(fit.problems)
        return np.asarray(fit.table()[_COLUMNS])

    def result_of_stacked(self, member: int, fit: StackedFit, stack: Stack, place: int) -> Floats:
        table = stack.normal_table(place, fit.optimum)
        rows = pd.DataFrame({"estimate": table.estimate, "se_log": table.se_log})
        return np.asarray(with_normal_intervals(rows, _ALPHA)[_COLUMNS])
