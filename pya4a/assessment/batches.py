"""Fit many replicates of one design, each guided by a pilot, and audit that against fits alone.

The members of a design share their model, and differ in their data. The steps are:

1. One member, the pilot, is fitted alone, from the usual start.
2. A sample of members is fitted both alone and from the pilot. A guided search may end at another
   local optimum, so if any of those differ, every member is fitted alone.
3. The rest are fitted from the pilot, in batches. Those that differ from it only in their
   observations form a stack, which shares the pilot's model.
4. A guided fit that fails, is implausible or calls for other starts is replaced by a fit alone.

The pilot, the sample and the batches are fixed by the members' numbers, so no result depends on the
workers.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Container, Generator, Mapping, Sequence
from contextlib import closing
from typing import Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np

from pya4a.arrays import Floats
from pya4a.assessment.estimates import NormalTable
from pya4a.assessment.fit import Fit
from pya4a.assessment.local_optima import SAME_OPTIMUM
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.errors import DataWarning, FitWarning, collected
from pya4a.inference.batch import Job
from pya4a.inference.optimum import Optimum
from pya4a.inference.threads import one_thread
from pya4a.objects import Index, Stock
from pya4a.objects.fit_record import Dynamics

R = TypeVar("R")
StockAndIndices: TypeAlias = tuple[Stock, dict[str, Index]]

MIN_MEMBERS = 12  # Fewer are all fitted alone, as the pilot and the audit would be half of them.
BATCH_SIZE = 32
MIN_AUDITS = 3
MEMBERS_PER_AUDIT = 100
RISKY_AUDIT_FACTOR = 4
_MAX_PILOTS = 3
DISAGREED = (
    "An audit found several optima, and a fit from another's estimates might end at a worse one. "
    "So each was fitted alone, which is slower."
)


class Start(NamedTuple):
    """A member's earlier F and numbers by (age, year), from the design's first age and year."""

    harvest: Floats
    stock_n: Floats


class Outline(NamedTuple):
    """A converged fit's estimates by (age, year), up to the last catch.

    Several outlines are forecast at once, as the iterations of one stock. Iterations get random
    errors from a curve and from an sd of survival, so the `dynamics` have neither.
    """

    problems: list[str]
    stock_n: Floats
    harvest: Floats
    catch_n: Floats
    dynamics: Dynamics


class StackedFit(NamedTuple):
    """A converged fit from a stack. It has no model or `Fit` of its own, as those are slow."""

    optimum: Optimum
    outline: Outline
    notes: list[str]  # These include the pilot's notes on its data.


class Stack(Protocol):
    """The observations of some members, in the pilot's model. A member is given by its place."""

    def is_exact_for(self, place: int, model: Model[Fit]) -> bool:
        """Tell whether a member's likelihood in the stack is that of its own model."""

    def is_alike(self, place: int) -> bool:
        """Tell whether a member differs from the pilot only in the values of its observations."""

    def search(self, starts: Mapping[int, Start | None]) -> dict[int, StackedFit]:
        """Fit these members, and return those that end at a plausible optimum."""

    def notes_on_data(self, place: int) -> list[str]:
        """Return those notes of a member's model that depend on the values of its data."""

    def normal_table(self, place: int, optimum: Optimum) -> NormalTable:
        """Return a member's estimates by year, with their standard errors."""


class Guide(Protocol):
    """What a family makes of a pilot. Its models have a method `guide(pilot)` that returns one."""

    @property
    def is_risky(self) -> bool:
        """Whether the design is likely to have several optima, and so needs a larger audit."""

    def fit(self, model: Model[Fit], start: Start | None, needs_errors: bool) -> Fit | None:
        """Fit one member from the pilot. Return None unless it ends at a plausible optimum."""

    def can_stack(self) -> bool:
        """Tell whether the model can serve members with other observations."""

    def stack(self, data: StockAndIndices, is_reported: bool) -> Stack:
        """Stack data with an iteration for each member. One that `is_reported` can give tables."""


class Design(ABC, Generic[R]):
    """The members to fit, numbered from 0, and the result `R` to keep of each. Workers get this."""

    @property
    def needs_errors(self) -> bool:
        """Whether more is wanted of a fit than its F and numbers, such as its standard errors."""
        return True

    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def model(self, member: int) -> Model[Fit]: ...

    @abstractmethod
    def fit_alone(self, member: int) -> Fit | RefusedFit:
        """Fit a member as if there were no others."""

    @abstractmethod
    def data(self, members: Sequence[int]) -> StockAndIndices | None:
        """Return their data with an iteration for each, or None if more than those may differ."""

    def start(self, member: int) -> Start | None:
        """Return any estimates of the member's own that are a better start than the pilot's."""
        return None

    def with_pilot(self, member: int, pilot: Fit) -> Self:
        """Return the design for the guided members, with whatever it learns from the pilot."""
        return self

    @abstractmethod
    def result(self, member: int, fit: Fit | RefusedFit) -> R: ...

    @abstractmethod
    def result_of_stacked(self, member: int, fit: StackedFit, stack: Stack, place: int) -> R: ...


def guide_of(pilot: Fit | RefusedFit) -> Guide | None:
    if not (isinstance(pilot, Fit) and pilot.converged and hasattr(pilot.model, "guide")):
        return None
    return cast(Guide | None, pilot.model.guide(pilot))


class _Plan(NamedTuple, Generic[R]):
    """What a worker needs for a batch."""

    design: Design[R]
    pilot: Fit
    can_stack: bool


class BatchedFits(Generic[R]):
    """Fits the members of a design. `disagreed` says whether the audit found another optimum."""

    def __init__(self, design: Design[R], job: Job, may_guide: bool = True) -> None:
        self._design, self._job, self._may_guide = design, job, may_guide
        self.pilot: Fit | None = None
        self.disagreed = False

    def all(self) -> list[R]:
        found = dict(self.results())
        return [found[member] for member in range(self._design.size)]

    def results(self, done: Container[int] = ()) -> Generator[tuple[int, R], None, None]:
        """Yield each member that is not `done`, with its result, once the audit has been made."""
        design, job = self._design, self._job
        members = range(design.size)
        job.count_as_done(sum(member in done for member in members))
        if all(member in done for member in members):
            return
        alone: dict[int, R] = {}
        plan = self._plan(alone) if self._may_guide and design.size >= MIN_MEMBERS else None
        found = [(member, result) for member, result in alone.items() if member not in done]
        job.count_as_done(len(found))
        yield from found

        rest = [member for member in members if member not in alone]
        if plan is None:
            rest = [member for member in rest if member not in done]
            with closing(job.run(_alone, design, rest)) as results:
                yield from zip(rest, (result for result, _ in results), strict=True)
            return
        # A stack is fitted whole even if some of it is done, so that it rounds as it did before.
        size = BATCH_SIZE if plan.can_stack else 1
        batches = [rest[first : first + size] for first in range(0, len(rest), size)]
        batches = [batch for batch in batches if not all(member in done for member in batch)]

        def count_new(batch: list[int]) -> int:
            return sum(member not in done for member in batch)

        with closing(job.run(_batch, plan, batches, size_of=count_new)) as batches_of_results:
            for batch, batch_results in zip(batches, batches_of_results, strict=True):
                pairs = zip(batch, batch_results, strict=True)
                yield from (pair for pair in pairs if pair[0] not in done)

    def _plan(self, alone: dict[int, R]) -> _Plan[R] | None:
        """Find a pilot and audit it. Add the members that this fits alone to `alone`."""
        design = self._design
        for member in range(_MAX_PILOTS):
            pilot = design.fit_alone(member)
            alone[member] = design.result(member, pilot)
            if pilot.converged:
                break
        guide = guide_of(pilot)
        if guide is None:
            return None
        sample = _audit_sample(len(alone), design.size, guide.is_risky)
        if len(alone) + len(sample) == design.size:
            return None
        pilot = cast(Fit, pilot)
        can_stack = _can_stack(design, guide, sample[0])
        plan = _Plan(design.with_pilot(member, pilot) if can_stack else design, pilot, can_stack)

        def count_none(_: object) -> int:
            return 0

        results = list(self._job.run(_alone, design, sample, size_of=count_none))
        alone |= {member: result for member, (result, _) in zip(sample, results, strict=True)}
        groups = [sample] if plan.can_stack else [[member] for member in sample]
        by_group = self._job.run(_guided_nlogls, plan, groups, size_of=count_none)
        guided = [nlogl for group in by_group for nlogl in group]
        self.disagreed = any(
            audit.disagrees_with(own) for own, (_, audit) in zip(guided, results, strict=True)
        )
        self.pilot = None if self.disagreed else plan.pilot
        return None if self.disagreed else plan


def _audit_sample(first: int, size: int, is_risky: bool) -> list[int]:
    count = MIN_AUDITS + size // MEMBERS_PER_AUDIT
    if is_risky:
        count *= RISKY_AUDIT_FACTOR
    return sorted(set(np.linspace(first, size - 1, count).round().astype(int).tolist()))


def _can_stack(design: Design[R], guide: Guide, member: int) -> bool:
    data = design.data([member]) if guide.can_stack() else None
    stack = data and guide.stack(data, design.needs_errors)
    if not stack or not stack.is_alike(0):
        return False
    with collected(DataWarning):
        model = attempt(lambda: design.model(member))
    return not isinstance(model, RefusedFit) and stack.is_exact_for(0, model)


class _Audit(NamedTuple):
    """What a fit alone found. Its `nlogl` is NaN if it did not converge."""

    nlogl: float
    has_several_optima: bool

    def disagrees_with(self, guided_nlogl: float | None) -> bool:
        """A member with no guided fit would have been fitted alone in any case."""
        is_same = guided_nlogl is None or abs(guided_nlogl - self.nlogl) < SAME_OPTIMUM
        return self.has_several_optima or not is_same


def _alone(design: Design[R], member: int) -> tuple[R, _Audit]:
    fit, audit = design.fit_alone(member), _Audit(math.nan, False)
    if isinstance(fit, Fit) and fit.converged:
        audit = _Audit(fit.optimum.value, len(fit.local_optima) > 1)
    return design.result(member, fit), audit


def _guided(
    plan: _Plan[R], members: Sequence[int]
) -> tuple[list[StackedFit | Fit | None], Stack | None]:
    """Fit some members from the pilot. One that needs a fit alone has None."""
    design, guide = plan.design, cast(Guide, guide_of(plan.pilot))
    data = design.data(members) if plan.can_stack else None
    stack = data and guide.stack(data, design.needs_errors)
    starts = [design.start(member) for member in members]
    alike = {place: start for place, start in enumerate(starts) if stack and stack.is_alike(place)}
    stacked = stack.search(alike) if stack and alike else {}

    def by_its_model(place: int) -> Fit | None:
        model = attempt(lambda: design.model(members[place]))
        if isinstance(model, RefusedFit):
            return None
        fit = attempt(lambda: guide.fit(model, starts[place], design.needs_errors))
        return fit if isinstance(fit, Fit) else None

    fits = [stacked.get(i) if i in alike else by_its_model(i) for i in range(len(members))]
    return fits, stack


def _guided_nlogls(plan: _Plan[R], members: Sequence[int]) -> list[float | None]:
    with one_thread(), np.errstate(all="ignore"), collected(DataWarning, FitWarning):
        fits, _ = _guided(plan, members)
    return [None if fit is None else fit.optimum.value for fit in fits]


def _batch(plan: _Plan[R], members: Sequence[int]) -> list[R]:
    design, results = plan.design, []
    with one_thread(), np.errstate(all="ignore"):
        fits, stack = _guided(plan, members)
        for place, (member, fit) in enumerate(zip(members, fits, strict=True)):
            if isinstance(fit, StackedFit):
                results.append(design.result_of_stacked(member, fit, cast(Stack, stack), place))
            else:
                results.append(design.result(member, fit or design.fit_alone(member)))
    return results
