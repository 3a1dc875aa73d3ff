"""The result of a closed loop: each draw's years, and the statistics of each procedure."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from pya4a.advice.agreed_points import doubt_points, read_points
from pya4a.advice.status import Benchmarks, benchmarks
from pya4a.advice.table import Table
from pya4a.advice.targets import Target
from pya4a.analysis.refits import ShownAsText
from pya4a.arrays import Flags, Floats
from pya4a.assessment.summary import bullets
from pya4a.errors import DataError
from pya4a.management.loop import Run
from pya4a.management.operating_model import OperatingModel
from pya4a.management.procedure import Procedure
from pya4a.management.stochastic_msy import units_of
from pya4a.objects.composite import whole_numbers
from pya4a.population.projection import Projection
from pya4a.wording import counted, spans

STATISTICS = (
    "prob1",
    "prob2",
    "prob3",
    "catch",
    "ssb",
    "fbar",
    "catch_change",
    "green",
    "closed",
    "failed",
    "capped",
)
LEVELS = ("operating_model", "procedure")
COVERAGE = "The statistics cover"  # These words open the note on the years that are judged.


class Truth(NamedTuple):
    """What is kept of an operating model: its projection, its years, and its quantities' units.

    `affected` lists the managed years whose SSB a rule can affect.
    """

    projection: Projection
    years: list[int]
    managed: list[int]
    affected: list[int]
    units: dict[str, str]

    @classmethod
    def of(cls, model: OperatingModel) -> Self:
        units = units_of(model.basis.stock)
        return cls(model.projection, model.years, model.managed, _affected_years(model), units)

    @property
    def headings(self) -> tuple[str, str]:
        """The headings of `ssb` and `fbar`, which in a production model are other quantities."""
        return ("SSB", "Fbar") if self.projection.names[0] == "SSB" else ("Biomass", "Harvest rate")


def _affected_years(model: OperatingModel) -> list[int]:
    """List the managed years from the first in which a closure and fishing leave different SSBs.

    That is usually the second managed year, or the first if fishing precedes spawning.
    """
    solver = model.solver
    closed, _ = solver.run(model.settings.intermediate_year)
    fished = list(closed)
    for place in range(len(model.managed)):
        for path, fbar in ((closed, 0.0), (fished, solver.max_f)):
            year, _ = solver.step(path, Target("f", fbar))
            path.append(year)
        if (closed[-1].ssb != fished[-1].ssb).any():
            return model.managed[place:]
    return []


class Evaluation(ShownAsText):
    """The result of `evaluate`.

    Attributes
    ----------
    notes
        What was assumed, and how many refits failed and catches were capped.
    procedures
        The procedures, by name.
    years
        The managed years.

    Examples
    --------
    >>> procedure = pya4a.Procedure({"f": 0.2}, estimator="perfect")
    >>> pya4a.evaluate(fit, procedure, horizon=3, draws=10).years
    [2011, 2012, 2013]
    """

    def __init__(
        self,
        truths: Mapping[Hashable, Truth],
        procedures: Mapping[Hashable, Procedure],
        runs: Mapping[tuple[Hashable, Hashable], Run],
        notes: list[str],
        has_named_models: bool,
    ) -> None:
        self.truths, self.procedures, self.runs = dict(truths), dict(procedures), dict(runs)
        self.notes, self.has_named_models = notes, has_named_models
        self.years = sorted({year for truth in truths.values() for year in truth.managed})

    def table(self) -> pd.DataFrame:
        """Tabulate every year of every draw.

        Returns
        -------
        pandas.DataFrame
            The `operating_model`, `procedure`, `iter` and `year`. The true `ssb`, `fbar`, `catch`,
            `landings` and `recruitment`. The `advice`, the `ssb_expected` when it was given, and
            whether the refit `failed` or the F was `capped`.

        Examples
        --------
        >>> procedure = pya4a.Procedure({"f": 0.2}, estimator="perfect")
        >>> pya4a.evaluate(fit, procedure, horizon=3, draws=10).table().shape
        (40, 13)
        """
        frames = []
        for (model, procedure), run in self.runs.items():
            years, size = self.truths[model].years, run.failed.shape[1]
            columns = {**run.values, "failed": run.failed, "capped": run.capped}
            names = zip(LEVELS, (model, procedure), strict=True)
            labels: dict[str, object] = {level: [name] * run.failed.size for level, name in names}
            labels["iter"] = np.repeat(np.arange(1, size + 1), len(years))
            labels["year"] = np.tile(years, size)
            frames.append(pd.DataFrame(labels | {n: each.T.ravel() for n, each in columns.items()}))
        return pd.concat(frames, ignore_index=True)

    def performance(
        self,
        *,
        blim: float | None = None,
        fmsy: float | None = None,
        ssbmsy: float | None = None,
        period: tuple[int, int] | None = None,
    ) -> Table:
        """Tabulate the risk, yield and stability of each procedure.

        Parameters
        ----------
        blim
            The limit SSB, which `prob1`, `prob2` and `prob3` need.
        fmsy, ssbmsy
            The bounds of `green`. By default they are each draw's own, as in `status`.
        period
            The first and the last year to cover. By default, all the managed years, except that
            the risks, `ssb` and `green` leave out an SSB that is set before any rule acts. That is
            the first managed year's, unless fishing precedes spawning.

        Returns
        -------
        Table
            A row for each procedure, within each operating model if those were given as a dict.
            `prob1` is the mean yearly risk of an SSB below Blim, `prob2` the risk of that at least
            once, and `prob3` the highest yearly risk. `catch`, `ssb`, `fbar` and `catch_change` are
            medians over the draws. `green`, `closed`, `failed` and `capped` are shares of years.

        Examples
        --------
        >>> procedure = pya4a.Procedure({"f": 0.2}, estimator="perfect")
        >>> result = pya4a.evaluate(fit, procedure, horizon=3, draws=10)
        >>> result.performance(blim=500_000, fmsy=0.3, ssbmsy=800_000).fbar.round(2).tolist()
        [0.2]
        """
        given = read_points(None, blim=blim, fmsy=fmsy, ssbmsy=ssbmsy)
        limit = given.get("blim")
        notes = list(self.notes)
        rows = {}
        coverage = {}
        gaps = []
        for model, truth in self.truths.items():
            label = f"{model}: " if len(self.truths) > 1 else ""
            years = _covered(truth, period)
            ssb_years = truth.affected if period is None else years
            coverage[label] = _coverage(years, ssb_years)
            if not ssb_years:
                gaps.append(
                    f"{label}No rule can affect the stock by {years[-1]}, so the "
                    "risks, ssb and green are NaN. Give a longer horizon, or a period."
                )
            msy = benchmarks(truth.projection, given)
            notes += [label + note for note in msy.notes]
            for procedure in self.procedures:
                run = self.runs[model, procedure]
                found = _fishery_statistics(run, np.isin(truth.years, years))
                if ssb_years:
                    found |= _ssb_statistics(run, np.isin(truth.years, ssb_years), limit, msy)
                rows[model, procedure] = [float(found.get(name, np.nan)) for name in STATISTICS]
        if limit is None:
            notes.append("Give blim for the risks prob1, prob2 and prob3.")
        if len(set(coverage.values())) == 1:
            coverage = {"": next(iter(coverage.values()))}
        notes = [*(label + note for label, note in coverage.items()), *notes, *gaps]
        index = pd.MultiIndex.from_tuples(list(rows), names=LEVELS)
        if not self.has_named_models:
            index = index.droplevel(0)
        return Table.of(pd.DataFrame(list(rows.values()), index, list(STATISTICS)), None, notes)

    def __repr__(self) -> str:
        sizes = spans(truth.projection.size for truth in self.truths.values())
        title = (
            f"Closed loop of {counted(len(self.procedures), 'procedure')} on "
            f"{counted(len(self.truths), 'operating model')}: {sizes} draws of {spans(self.years)}"
        )
        return "\n".join([title, "See performance() and table().", *bullets("Notes", self.notes)])


def doubt_blim(evaluation: Evaluation, blim: float | None) -> None:
    """Warn of a Blim that is far from the past SSBs of an operating model."""
    for truth in evaluation.truths.values():
        doubt_points(read_points(None, blim=blim), truth.projection.past["ssb"])


def ssb_errors(run: Run) -> Floats:
    """Return the relative error of the SSB that each advice expected, by (year, draw).

    It is NaN in a year with no new advice, or whose rule estimates no SSB.
    """
    true = run.values["ssb"]
    return run.values["ssb_expected"] / np.where(true > 0, true, np.nan) - 1


def _covered(truth: Truth, period: tuple[int, int] | None) -> list[int]:
    """List the period's years, or else all the managed years."""
    first, last = truth.managed[0], truth.managed[-1]
    if period is not None:
        is_pair = isinstance(period, tuple | list) and len(period) == 2
        ends = whole_numbers(period, "years of period") if is_pair else []
        if not ends or not first <= ends[0] <= ends[1] <= last:
            raise DataError(
                f"period is (first, last) within the managed years {first}-{last}, and not "
                f"{period!r:.60}."
            )
        first, last = ends
    return list(range(first, last + 1))


def _coverage(years: list[int], ssb_years: list[int]) -> str:
    """Say which years the statistics cover."""
    note = f"{COVERAGE} {spans(years)}."
    if ssb_years and ssb_years != years:
        note += (
            f" The risks, ssb and green cover {spans(ssb_years)}, since no rule can affect the "
            f"stock before {ssb_years[0]}."
        )
    return note


def _fishery_statistics(run: Run, covered: Flags) -> dict[str, float]:
    """Compute the statistics that do not rest on the SSB, over the `covered` years."""
    catch, fbar, advice = (run.values[name][covered] for name in ("catch", "fbar", "advice"))
    return {
        "catch": np.median(catch.mean(axis=0)),
        "fbar": np.median(fbar.mean(axis=0)),
        "catch_change": _catch_change(catch),
        "closed": (advice == 0).mean(),
        "failed": run.failed[covered].mean(),
        "capped": run.capped[covered].mean(),
    }


def _ssb_statistics(
    run: Run, covered: Flags, blim: float | None, msy: Benchmarks
) -> dict[str, float]:
    """Compute the statistics that rest on the SSB, over the `covered` years."""
    ssb, fbar = run.values["ssb"][covered], run.values["fbar"][covered]
    found = {
        "ssb": np.median(ssb.mean(axis=0)),
        "green": msy.quadrants(ssb, fbar)["green"].mean(),
    }
    if blim:
        # The margin is for a rule that leaves the SSB at Blim itself.
        is_below = ssb < blim * (1 - 1e-9)
        found["prob1"] = is_below.mean()
        found["prob2"] = is_below.any(axis=0).mean()
        found["prob3"] = is_below.mean(axis=1).max()
    return found


def _catch_change(catch: Floats) -> float:
    """Return the median of Σ|C′ − C| / ΣC. A draw that starts with no catch counts as 0 or 1."""
    if len(catch) < 2:
        return np.nan
    changes = abs(np.diff(catch, axis=0)).sum(axis=0)
    earlier = catch[:-1].sum(axis=0)
    ratios = changes / np.where(earlier > 0, earlier, 1)
    return float(np.median(np.where(earlier > 0, ratios, changes > 0)))
