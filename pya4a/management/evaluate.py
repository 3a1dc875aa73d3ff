"""Test management procedures in a closed loop."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from pya4a import limits
from pya4a.advice.basis import Assessed, DrawsChoice, not_negative
from pya4a.advice.inputs.assumptions import Assumptions, RecruitmentChoice, listed
from pya4a.advice.targets import Intermediate, intermediate_targets
from pya4a.arguments import count, spelled_out
from pya4a.errors import DataError, FitWarning, warn, within
from pya4a.inference.batch import Executor, Job
from pya4a.io.checkpoint import FILE_NAME, REFITS_FILE_NAME, RefitFile, holds_rules_answers
from pya4a.io.files import PathLike
from pya4a.management.evaluation import Evaluation, Truth
from pya4a.management.kept_refits import can_be_kept
from pya4a.management.loop import Loop, Run
from pya4a.management.operating_model import OperatingModel, TruthSettings
from pya4a.management.procedure import Procedure
from pya4a.objects.quant import check_size
from pya4a.wording import listing

Name = TypeVar("Name", bound=Hashable)


@limits.within_memory
def evaluate(
    operating_model: Assessed | Mapping[Name, Assessed],
    procedures: Procedure | Mapping[Name, Procedure],
    *,
    horizon: int = 20,
    intermediate: Intermediate = True,
    recruitment: RecruitmentChoice = None,
    years: int | None = None,
    recruitment_years: Iterable[int] | str | None = None,
    implementation_cv: float = 0,
    max_f: float | None = None,
    surveys: Mapping[str, int] | None = None,
    draws: DrawsChoice = 200,
    seed: int | None = 0,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Evaluation:
    """Simulate each procedure as it observes, assesses and fishes a stock, year after year.

    The truth is that of `forecast` with the same seed. Every procedure meets the same random
    numbers, whatever the other procedures, the workers or the horizon.

    Parameters
    ----------
    operating_model
        The truth: a fit that converged, draws from one, or a stock with estimates. Or a dict of
        these by name. Only an a4a fit or its draws can simulate data for an assessment or an index.
    procedures
        A `Procedure`, or a dict of them by name.
    horizon
        How many years to manage, after any intermediate year.
    intermediate
        The target of an intermediate year, which comes first: True for last year's F, or a dict
        such as `{"catch": 1000}`. False or None means no such year.
    recruitment
        As in `forecast`, or the result of `stochastic_msy`. By default it is the fit's own curve,
        or else past recruits are resampled.
    years
        How many of the last years give the true selectivity, weights and biology. The default is 3.
    recruitment_years
        The years whose recruits give the true mean or fitted curve. By default, all.
    implementation_cv
        The CV of the true catch about the advice.
    max_f
        The highest Fbar with which the advice is taken. The default is 3 for a model with ages.
    surveys
        The years between the future surveys of some indices, such as `{"acoustic": 2}`. By default
        an index goes on each year if it ran to the last year, and otherwise it has ended.
    draws
        For a fit: a number of draws, the result of `sample`, or None for its point estimates. A
        stock of one iteration is repeated that often. Other iterations are used as they are.
    seed
        The seed of the random draws.
    executor
        Where to run the refits: a number of processes, an executor or a Dask client. The rules
        always run in this process.
    checkpoint
        A folder that keeps the refits, so that a run can resume. Any run may use it, and takes
        only the refits of the same data and settings. It keeps none from an estimator function.

    Returns
    -------
    Evaluation
        Its `performance()`, its `table()` of every year, and `notes` that count any failed refits.

    Examples
    --------
    >>> procedure = pya4a.Procedure(pya4a.IcesRule(0.2, 800_000), estimator=pya4a.Shortcut())
    >>> result = pya4a.evaluate(fit, procedure, recruitment="hockey", horizon=10, draws=50)
    >>> result.performance(blim=500_000).columns.tolist()[:4]
    ['prob1', 'prob2', 'prob3', 'catch']
    """
    horizon = count(horizon, "horizon")
    check_size(1, horizon, "The evaluation")
    models = _by_name(operating_model, "operating model")
    named = _by_name(procedures, "procedure")
    if not all(isinstance(each, Procedure) for each in named.values()):
        raise DataError("procedures must be a Procedure, or a dict of them by name.")
    if not isinstance(surveys, Mapping | None):
        raise DataError('surveys must be a dict of years between surveys, such as {"acoustic": 2}.')
    if seed is None and checkpoint is not None:
        raise DataError("A checkpoint needs a seed, or else no run could be resumed.")
    recruitment_years = spelled_out(recruitment_years, "recruitment_years")
    chosen = None if recruitment_years is None else listed(recruitment_years)
    settings = TruthSettings(
        intermediate_year=intermediate_targets(intermediate),
        assumptions=Assumptions(years, recruitment, chosen, default_recruitment="resample"),  # type: ignore[arg-type]
        implementation_cv=not_negative(implementation_cv, "implementation_cv"),
        max_f=max_f,
        surveys=surveys or {},
        draws=draws,
        seed=fixed_seed(seed),
    )
    truths, loops = {}, {}
    for model, source in models.items():
        with _naming(model, operating_model):
            truths[model] = truth = OperatingModel(source, settings, horizon)
            for name, procedure in named.items():
                with _naming(name, procedures):
                    loops[model, name] = Loop(truth, procedure)
    job = Job(executor, sum(loop.requests for loop in loops.values()))
    notes = _assumptions(truths, loops)

    store = None
    if checkpoint is not None:
        store = RefitFile(checkpoint)
        for note in _checkpoint_notes(checkpoint, loops, len(named) > 1):
            warn(note)
            notes.append(note)
    runs = {}
    with job:
        for model, name in list(loops):
            with _naming(model, operating_model), _naming(name, procedures):
                runs[model, name] = loops.pop((model, name)).run(job, store)

    failures = []
    for (model, name), run in runs.items():
        label = f"{model}: " if len(models) > 1 else ""
        if len(named) > 1:
            label += f"{name}: "
        outcomes = [label + each for each in _outcomes(run, truths[model].solver.max_f)]
        if run.failed.any():
            failures.append(outcomes[0])
        notes += outcomes + [label + each for each in run.doubts]
    if failures:
        warn(" ".join(failures), FitWarning)
    kept = {name: Truth.of(each) for name, each in truths.items()}
    return Evaluation(kept, named, runs, notes, isinstance(operating_model, Mapping))


def fixed_seed(seed: int | None) -> int:
    """Check the user's seed, or pick one for None so that every part of a run shares it."""
    return int(np.random.default_rng().integers(2**53)) if seed is None else count(seed, "seed", 0)


def _by_name(given: object, kind: str) -> dict[Hashable, Any]:
    if isinstance(given, Mapping) and not given:
        raise DataError(f"Give at least one {kind}.")
    return dict(given.items()) if isinstance(given, Mapping) else {kind: given}


def _naming(name: Hashable, given: object) -> AbstractContextManager[None]:
    """Put the name of a procedure or an operating model before an error, if it has one."""
    return within(str(name)) if isinstance(given, Mapping) else nullcontext()


def _assumptions(
    truths: Mapping[Hashable, OperatingModel], loops: Mapping[tuple[Hashable, Hashable], Loop]
) -> list[str]:
    """Gather the notes on the truth and the data. One that not all models share names its own."""
    by_model = {model: list(truth.notes) for model, truth in truths.items()}
    doubts: list[str] = []
    for (model, _), loop in loops.items():
        assessor = loop.assessor
        if assessor is None:
            continue
        real = assessor.real
        own = list(getattr(assessor.estimator, "doubts", []))
        if not real.going_on and real.indices:
            own.append("No index goes on, so later years have only the catch. See surveys=.")
        by_model[model] += [*loop.truth.observer.notes, *own]
        doubts += own
        ahead = listing(name for name in real.going_on if real.leads(name))
        if ahead and not assessor.max_index_lead:
            by_model[model].append(f"With a lag of 1, {ahead} cannot run a year past the catch.")
    if doubts:
        warn(" ".join(dict.fromkeys(doubts)))
    found = [
        note if all(note in each for each in by_model.values()) else f"{model}: {note}"
        for model, own in by_model.items()
        for note in own
    ]
    if any(truth.size > 1 for truth in truths.values()):
        found.append(
            "prob3 is the highest of noisy shares, and so too high from few draws. A true 5% in "
            "each of 20 independent years reads 8% from 200 draws, and 6.3% from 1,000."
        )
    return list(dict.fromkeys(found))


def _checkpoint_notes(
    folder: PathLike, loops: Mapping[tuple[Hashable, Hashable], Loop], are_named: bool
) -> list[str]:
    """Say what a checkpoint holds that is not used, and which fits it cannot keep."""
    found = []
    if holds_rules_answers(folder):
        found.append(
            f"The checkpoint's {FILE_NAME} is from an earlier pya4a, and holds only the rules' "
            f"answers. It is left intact and not used. The refits are made again, and kept in "
            f"{REFITS_FILE_NAME}."
        )
    for (_, name), loop in loops.items():
        assessor = loop.assessor
        if assessor is not None and assessor.estimator is not None and not can_be_kept(assessor):
            label = f"{name}: " if are_named else ""
            whose = "of your own estimator, whose code may change between runs"
            if assessor.look_ahead.needs_fit:
                whose = "behind SAM's method of forecast, which needs more than their estimates"
            found.append(
                f"{label}The checkpoint does not keep the fits {whose}. They are made afresh each "
                "time."
            )
    return list(dict.fromkeys(found))


def _outcomes(run: Run, max_f: float) -> list[str]:
    """Count the refits that failed, were retried or had problems, and the capped catches."""
    found = []
    if run.estimates:
        failed = run.failed.sum()
        retried = (run.retried & ~run.failed).sum()
        consequence = ", and the last advice then stood" if failed else ""
        found.append(
            f"Of {run.estimates:,} refits, {failed:,} failed{consequence}. {retried:,} converged "
            "only when tried again from the draw's last estimates, and "
            f"{len(run.problems):,} were used although they had problems."
        )
    if run.disagreed_in is not None:
        found.append(
            f"For the advice of {run.disagreed_in}, an audit of the refits found several optima. "
            "From then on each was fitted alone, which is slower."
        )
    if run.reused:
        found.append(f"{run.reused:,} of the refits were taken from the checkpoint.")
    for kind, reasons in (("failure", run.failures), ("problem", run.problems)):
        if reasons:
            found.append(f"The commonest {kind} was of this kind: {_commonest(reasons)}")
    if run.capped.any():
        found.append(
            f"The catch could not be taken in {run.capped.sum():,} of {run.capped.size:,} years, "
            f"in {run.capped.any(axis=0).sum():,} draws. F is capped at {max_f:g} there."
        )
    return found


def _commonest(reasons: list[str]) -> str:
    """Return the first of the reasons that are most often alike, apart from their numbers."""
    kinds = [re.sub(r"[^a-zA-Z]", "", reason)[:25] for reason in reasons]
    commonest_kind, _ = Counter(kinds).most_common(1)[0]
    return reasons[kinds.index(commonest_kind)].rstrip(".") + "."
