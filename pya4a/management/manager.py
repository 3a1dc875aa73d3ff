"""The manager of a closed loop, who has each draw assessed and then applies the rule.

The rule always runs afresh, in this process. It is never sent to a worker, and no answer is stored.
"""

import math
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from itertools import groupby
from typing import NamedTuple, cast

from pya4a.assessment.batches import BatchedFits, Outline, Start, StockAndIndices
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataWarning, FitWarning, collected
from pya4a.inference.batch import Job
from pya4a.inference.threads import one_thread
from pya4a.management.assessor import Assessor, Estimate, Outlook, Request
from pya4a.management.decisions import advised
from pya4a.management.kept_refits import KeptRefits
from pya4a.management.procedure import Procedure, View
from pya4a.management.year_of_refits import Refit, YearOfRefits, can_be_batched, start_from
from pya4a.objects import Stock

_GROUP_SIZE = 100  # This many draws look ahead together.


class Answer(NamedTuple):
    """The advice before any limit, which is NaN if the estimate failed. `why` has its problems."""

    advice: float
    ssb: float
    retried: bool
    why: str


class Manager:
    """Answers the requests of one procedure, a year at a time. `kept` is any checkpoint."""

    def __init__(
        self, procedure: Procedure, assessor: Assessor, job: Job, kept: KeptRefits | None
    ) -> None:
        self.procedure, self.assessor = procedure, assessor
        self._job, self._kept = job, kept
        self._starts: dict[int, Start] = {}
        self.disagreed_in: int | None = None  # From this year on, each draw is refitted alone.

    def answers(self, requests: Sequence[Request]) -> list[Answer]:
        if self.assessor.estimator is None:
            answers = [self._answer(request, None) for request in requests]
            self._job.count_as_done(len(requests))
            return answers
        if can_be_batched(self.assessor, requests):
            return self._batched_answers(YearOfRefits(self.assessor, requests, dict(self._starts)))
        with closing(self._outlooks(requests)) as outlooks:
            return [self._answer(*pair) for pair in zip(requests, outlooks, strict=True)]

    def _outlooks(self, requests: Sequence[Request]) -> Generator[Outlook, None, None]:
        """Yield each request's outlook. Only the refits that are not kept go to the workers."""
        assessor, kept = self.assessor, self._kept
        if kept is None and assessor.has_same_view_for(requests):
            outlook = assessor.assess(requests[0])
            self._job.count_as_done(len(requests))
            yield from [outlook] * len(requests)
            return
        if kept is None:
            yield from self._job.run(Assessor.assess, assessor, requests, Outlook.agrees_with)
            return
        found = [kept.find(request) for request in requests]
        missing = [request for request, each in zip(requests, found, strict=True) if each is None]
        self._job.count_as_done(len(requests) - len(missing))
        try:
            with closing(self._job.run(Assessor.assess, assessor, missing)) as refitted:
                for request, estimate in zip(requests, found, strict=True):
                    if estimate is None:
                        outlook = next(refitted)
                        kept.add(request, outlook.estimate)
                    else:
                        outlook = assessor.outlook(request, estimate)
                    yield outlook
        finally:  # What is finished is kept even if the rule fails or the user interrupts.
            kept.save()

    def _batched_answers(self, design: YearOfRefits) -> list[Answer]:
        """Answer a fixed group of draws at a time, so that few estimates are held at once."""
        answers: list[Answer] = []
        waiting: dict[int, Refit] = {}
        with closing(self._refits(design)) as refits:
            for draw, refit in refits:
                waiting[draw] = refit
                self._starts.pop(draw, None)
                start = start_from(refit)
                if start is not None:
                    self._starts[draw] = start
                while len(answers) < design.size:
                    group = range(len(answers), min(len(answers) + _GROUP_SIZE, design.size))
                    if not all(each in waiting for each in reversed(group)):
                        break
                    answers += self._group_answers(design, {i: waiting.pop(i) for i in group})
        return answers

    def _refits(self, design: YearOfRefits) -> Generator[tuple[int, Refit], None, None]:
        """Yield each draw with its refit. Those that are kept come first."""
        requests, kept = design.requests, self._kept
        found, disagreed = kept.find_batched(requests) if kept else ({}, False)
        batches = BatchedFits(design, self._job, may_guide=self.disagreed_in is None)
        try:
            for draw, each in found.items():
                if isinstance(each, Outline):
                    yield draw, each
                else:
                    yield draw, self.assessor.outlook(requests[draw], each)
            with closing(batches.results(done=found)) as results:
                for draw, refit in results:
                    if kept:
                        estimate = refit if isinstance(refit, Outline) else refit.estimate
                        kept.add_batched(requests[draw], estimate, batches.disagreed)
                    yield draw, refit
        finally:  # What is finished is kept even if the rule fails or the user interrupts.
            if kept:
                kept.save()
        if disagreed or batches.disagreed:
            self.disagreed_in = requests[0].year

    def _group_answers(self, design: YearOfRefits, refits: Mapping[int, Refit]) -> list[Answer]:
        """Answer a group of draws. Those that have only an outline look ahead together."""
        draws = list(refits)
        # A user's rule must see the draws in their order, so for it only neighbours go together.
        if not callable(self.procedure.rule):
            draws.sort(key=lambda draw: isinstance(refits[draw], Outline))
        answers: dict[int, Answer] = {}
        for is_outline, run in groupby(draws, lambda draw: isinstance(refits[draw], Outline)):
            if is_outline:
                outlines = {draw: cast(Outline, refits[draw]) for draw in run}
                answers |= self._answers_together(design, outlines)
            else:
                for draw in run:
                    answers[draw] = self._answer(design.requests[draw], cast(Outlook, refits[draw]))
        return [answers[draw] for draw in refits]

    def _answers_together(
        self, design: YearOfRefits, outlines: Mapping[int, Outline]
    ) -> dict[int, Answer]:
        """Look ahead and apply the rule for all these draws, as the iterations of one stock."""
        requests = [design.requests[draw] for draw in outlines]
        in_force = [request.in_force for request in requests]
        look_ahead = self.assessor.look_ahead

        def stock_of(draw: int) -> Stock:
            return design.stock_of({draw: outlines[draw]})

        def view_of(place: int, ssb: float) -> View:
            request = requests[place]

            def data() -> StockAndIndices:
                return stock_of(request.draw), self.assessor.data(request, request.year)[1]

            return View(request.year, request.draw, ssb, request.previous, data)

        with collected(DataWarning, FitWarning), one_thread():
            stock = design.stock_of(outlines)
            year = attempt(lambda: look_ahead.to(requests[0].year, stock, None, in_force))
            if not isinstance(year, RefusedFit) and year.size == len(requests):
                advice, ssb = (each.tolist() for each in advised(self.procedure, year, view_of))
                return {
                    draw: Answer(advice[place], ssb[place], False, "; ".join(outline.problems))
                    for place, (draw, outline) in enumerate(outlines.items())
                }
        # One draw's fault must not fail the others.
        answers = {}
        for request in requests:
            estimate = Estimate(stock_of(request.draw), False, outlines[request.draw].problems)
            answers[request.draw] = self._answer(request, self.assessor.outlook(request, estimate))
        return answers

    def _answer(self, request: Request, outlook: Outlook | None) -> Answer:
        """Apply the rule. With no estimator there is no outlook, and the rule sees only data."""
        if outlook is None:
            outlook = Outlook(Estimate(stock=None, retried=False, problems=[]), year=None, why="")
        elif outlook.year is None:
            return Answer(math.nan, math.nan, outlook.estimate.retried, outlook.why)
        estimate = outlook.estimate

        def data() -> StockAndIndices:
            observed, indices = self.assessor.data(request, request.year)
            stock = observed if estimate.stock is None else estimate.stock
            return stock, indices

        def view_of(_: int, ssb: float) -> View:
            return View(request.year, request.draw, ssb, request.previous, data)

        with collected(DataWarning, FitWarning), one_thread():
            advice, ssb = advised(self.procedure, outlook.year, view_of)
        return Answer(advice.item(), ssb.item(), estimate.retried, outlook.why)
