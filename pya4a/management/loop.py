"""The closed loop of one procedure on one operating model, a year at a time for all draws.

The truth stays in this process. Only the assessments go to workers, so the result cannot depend on
how many there are.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from pya4a.advice.advice_rule import AdviceYear
from pya4a.advice.agreed_points import doubt_points
from pya4a.advice.far_forecasts import doubt_far_forecast
from pya4a.advice.forecast import extended
from pya4a.advice.targets import Target
from pya4a.arrays import Flags, Floats
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.far_draws import far_above
from pya4a.errors import DataError, warn
from pya4a.inference.batch import Job
from pya4a.io.checkpoint import RefitFile
from pya4a.management.assessor import Assessor, Request
from pya4a.management.decisions import advised
from pya4a.management.kept_refits import KeptRefits, can_be_kept
from pya4a.management.long_term import assessment_errors
from pya4a.management.look_ahead import LookAhead
from pya4a.management.manager import Manager
from pya4a.management.observations import Simulated
from pya4a.management.operating_model import OperatingModel
from pya4a.management.procedure import (
    IndexRule,
    Procedure,
    Shortcut,
    View,
    index_followed,
    knows_the_truth,
    limited,
    points_of_rule,
)
from pya4a.management.refit import RefitEstimator
from pya4a.objects import Stock
from pya4a.objects.catches import totals_of
from pya4a.objects.fit_record import Assessment
from pya4a.objects.quant import ITER
from pya4a.population.projection import Year


@dataclass(frozen=True)
class Run:
    """What happened, by (year, draw), and what was wrong with those of its `estimates` in doubt.

    `reused` counts the estimates that came from a checkpoint. `doubts` have been given as warnings.
    `disagreed_in` is any year in which the audit of the batched refits found another optimum.
    """

    values: dict[str, Floats]
    failed: Flags
    capped: Flags
    retried: Flags
    problems: list[str]
    failures: list[str]
    estimates: int
    reused: int
    doubts: list[str]
    disagreed_in: int | None


class Loop:
    """Checks a procedure against an operating model when it is built, and then can `run` once."""

    def __init__(self, truth: OperatingModel, procedure: Procedure) -> None:
        self.truth, self.procedure = truth, procedure
        self.assessor = None if knows_the_truth(procedure) else self._assessor()
        rule = procedure.rule
        if isinstance(rule, IndexRule):
            real = truth.observer.real
            name = index_followed(rule, list(real.indices))
            if name not in real.going_on:
                raise DataError(f"IndexRule follows {name}, which does not go on. See surveys=.")
        self._rule_doubts = doubt_points(points_of_rule(rule), truth.projection.past["ssb"])
        self.advice_years = truth.managed[:: procedure.interval]

        shape = len(truth.years), truth.size
        self._advice = np.full(shape, np.nan)
        self._expected_ssb = np.full(shape, np.nan)
        self._failed = np.zeros(shape, bool)
        self._capped = np.zeros(shape, bool)
        self._retried = np.zeros(shape, bool)
        self._problems: list[str] = []
        self._failures: list[str] = []
        self._path: list[Year] = []
        self._observed: list[Simulated] = []
        self._assessment_errors = np.ones(shape)
        shortcut = procedure.estimator
        if isinstance(shortcut, Shortcut):
            errors = assessment_errors(truth.normals("shortcut"), shortcut.cv, shortcut.phi)
            self._assessment_errors = shortcut.bias * errors

    def _assessor(self) -> Assessor:
        truth, procedure = self.truth, self.procedure
        real, estimator = truth.observer.real, procedure.estimator
        end = truth.managed[0] - procedure.lag
        if end <= int(real.stock.years[0]):
            raise DataError(
                f"With a lag of {procedure.lag} the data end in {end}, which is too early."
            )
        look_ahead = LookAhead.of(procedure.forecast, truth.settings.max_f, real.last_year)
        if estimator is None or callable(estimator):
            return Assessor(estimator, real, procedure.lag, look_ahead)
        refit = RefitEstimator.of(procedure, truth.fit.model)
        return Assessor(refit, real, procedure.lag, look_ahead)

    @property
    def requests(self) -> int:
        """How many requests for advice the run will make."""
        return len(self.advice_years) * self.truth.size if self.assessor else 0

    def run(self, job: Job, checkpoint: RefitFile | None) -> Run:
        """Go through the years. Refits are taken from any `checkpoint`, and added to it."""
        manager, kept = None, None
        if self.assessor is not None:
            if checkpoint is not None and can_be_kept(self.assessor):
                kept = KeptRefits(checkpoint, self.assessor)
            manager = Manager(self.procedure, self.assessor, job, kept)
        for place, year in enumerate(self.truth.years):
            if year in self.advice_years:
                self._advise(place, manager)
            elif year in self.truth.managed:
                self._advice[place] = self._advice[place - 1]
            self._fish(place)
        return self._result(kept.reused if kept else 0, manager.disagreed_in if manager else None)

    def _fish(self, place: int) -> None:
        """Project the true stock for a year, under its intermediate target or else the advice."""
        intermediate_year = self.truth.settings.intermediate_year
        if place < len(intermediate_year):
            target = intermediate_year[place]
        else:
            target = Target("catch", self._advice[place] * self.truth.implementation[place])
        fished, is_missed = self.truth.solver.step(self._path, target)
        self._capped[place] = is_missed & (fished.fbar > 0)
        self._path.append(fished)

    def _result(self, reused: int, disagreed_in: int | None) -> Run:
        names = ("ssb", "fbar", "catch", "landings")
        values = {name: np.array([getattr(year, name) for year in self._path]) for name in names}
        recruits = np.array([year.numbers[0] for year in self._path])
        has_ages = len(self._path[0].numbers) > 1
        values["recruitment"] = recruits if has_ages else np.full_like(recruits, np.nan)
        values |= {"advice": self._advice, "ssb_expected": self._expected_ssb}
        doubts = self._rule_doubts + doubt_far_forecast(self.truth.basis, self._path)
        doubts += self._doubt_far_indices()
        return Run(
            values=values,
            failed=self._failed,
            capped=self._capped,
            retried=self._retried,
            problems=self._problems,
            failures=self._failures,
            estimates=self.requests if self.procedure.estimator is not None else 0,
            reused=reused,
            doubts=doubts,
            disagreed_in=disagreed_in,
        )

    def _doubt_far_indices(self) -> list[str]:
        """Warn of each index whose simulated values are far above all of its real ones."""
        if not self._observed:
            return []
        real = self.truth.observer.real
        doubts = []
        for name in real.going_on:
            simulated = np.array([year["index", name] for year in self._observed])
            highest = np.nanmax(real.indices[name].slots.main.values)
            simulated[np.isnan(simulated)] = 0  # It is not surveyed in every year, or at every age.
            doubt = far_above(f"simulated index {name}", simulated, highest, "observation")
            if doubt:
                doubts.append(f"{doubt}. Check its sd and its q, and how far the stock grows.")
                warn(doubts[-1])
        return doubts

    def _advise(self, place: int, manager: Manager | None) -> None:
        previous = self._advice[place - 1]
        is_first = place == len(self.truth.settings.intermediate_year)
        if is_first and self.procedure.first_tac is not None:
            previous = np.full(self.truth.size, self.procedure.first_tac)
        elif is_first:
            previous = self._path[-1].catch if place else self.truth.projection.past["catch"][-1]
            if np.isnan(previous).any():
                raise DataError("The last year has no catch to start from. Give intermediate=True.")
        if manager is None:
            advice, ssb = self._from_the_truth(place, previous)
        else:
            answers = manager.answers(
                self._requests(place, previous, manager.assessor.max_index_lead)
            )
            advice = np.array([each.advice for each in answers], float)
            ssb = np.array([each.ssb for each in answers], float)
            self._retried[place] = [each.retried for each in answers]
            self._failed[place] = np.isnan(advice)
            for each, has_failed in zip(answers, self._failed[place], strict=True):
                if each.why and has_failed:
                    self._failures.append(each.why)
                elif each.why:
                    self._problems.append(each.why)
        advice = limited(self.procedure, advice, previous, ssb)
        self._advice[place] = np.where(self._failed[place], previous, advice)
        self._expected_ssb[place] = ssb

    def _requests(self, place: int, previous: Floats, max_index_lead: int) -> list[Request]:
        years, lag = self.truth.years, self.procedure.lag
        simulated = self._simulated(place - lag + 1, max_index_lead)
        managed = [earlier for earlier in range(place) if years[earlier] in self.truth.managed]
        decided = [earlier for earlier in managed if years[earlier] in self.advice_years]
        requests = []
        for draw in range(self.truth.size):
            in_force = dict(zip(years, self.truth.settings.intermediate_year, strict=False))
            if self.procedure.first_tac is not None:
                in_force[self.truth.managed[0] - 1] = Target("catch", self.procedure.first_tac)
            for earlier in managed:
                in_force[years[earlier]] = Target("catch", float(self._advice[earlier, draw]))
            request = Request(
                draw=draw,
                year=years[place],
                simulated={name: values[draw] for name, values in simulated.items()},
                previous=float(previous[draw]),
                in_force=in_force,
                assessed=[years[each] for each in decided if not self._failed[each, draw]],
            )
            requests.append(request)
        return requests

    def _simulated(self, count: int, max_index_lead: int) -> Simulated:
        """Return the first `count` years' observations and any lead, each as (draw, row, year)."""
        truth, observer = self.truth, self.truth.observer
        for place in range(len(self._observed), len(self._path)):
            slots = truth.projection.slots(self._path[place], place)
            self._observed.append(observer.observe(truth.years[place], slots))
        if not self._observed:
            return {}
        found: Simulated = {}
        for name in self._observed[0]:
            years_due = count
            is_index = isinstance(name, tuple)
            if is_index and observer.real.leads(name[1]):
                years_due += max_index_lead
            due = [each[name] for each in self._observed[: max(years_due, 0)]]
            if due:
                by_year = [np.broadcast_to(values, (len(values), truth.size)) for values in due]
                found[name] = np.transpose(by_year)
        return found

    def _from_the_truth(self, place: int, previous: Floats) -> tuple[Floats, Floats]:
        """Advise all draws at once, from the true numbers or the shortcut's."""
        truth, errors = self.truth, self._assessment_errors[place]
        year = AdviceYear(
            truth.projection,
            self._path,
            errors=truth.solver.process_errors[place],
            next_errors=truth.projection.typical_process_errors(place + 1),
            assessment_error=errors,
        )

        @cache
        def all_draws() -> tuple[Stock, Simulated]:
            unknown = np.full(truth.size, np.nan)
            numbers = year.at(year.last_fbar).numbers / errors
            start = Year(numbers, fbar=unknown, ssb=unknown, catch=unknown, landings=unknown)
            stock = extended(truth.basis, [*self._path, start]).with_slots(assessment=Assessment())
            simulated = self._simulated(place, 0) if truth.can_be_observed else {}
            return stock, simulated

        def data_of(draw: int) -> StockAndIndices:
            stock, simulated = all_draws()
            quants = stock.slots.map(lambda quant: quant.part({ITER: draw}))
            quants["stock_n"] = quants["stock_n"].changed(
                values=quants["stock_n"].values * errors[draw]
            )
            stock = stock.with_slots(quants | totals_of(quants, ["stock"]))
            if not truth.can_be_observed:
                return stock, {}
            own = {name: values[draw] for name, values in simulated.items()}
            _, indices = truth.observer.real.until(truth.years[place] - 1, 0, own)
            return stock, indices

        def view_of(draw: int, ssb: float) -> View:
            return View(
                truth.years[place], draw, ssb, float(previous[draw]), partial(data_of, draw)
            )

        return advised(self.procedure, year, view_of)
