"""Tune a procedure, so that one of its statistics meets a target."""

import math
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from inspect import signature
from typing import Any, NamedTuple

import pandas as pd

from pya4a.advice.basis import Assessed, number
from pya4a.advice.inputs.assumptions import listed
from pya4a.advice.table import Table
from pya4a.analysis.refits import ShownAsText
from pya4a.arguments import spelled_out
from pya4a.errors import DataError, DataWarning, FitWarning, collected, diverted, warn
from pya4a.management.evaluate import Name, evaluate, fixed_seed
from pya4a.management.evaluation import STATISTICS, Evaluation, doubt_blim
from pya4a.management.procedure import Procedure
from pya4a.wording import significant, suggestion

VALUE_TOLERANCE = 0.01
MAX_BISECTIONS = 20  # A value of zero cannot be resolved to 1% of itself.


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(ShownAsText):
    """The result of `tune`.

    Attributes
    ----------
    value
        The tuned value.
    procedure
        The procedure that it makes.
    evaluation
        The closed loop of that procedure.
    performance
        Its statistics, with those of the `settings` that are for them.
    trials
        The statistic at each value that was tried.

    Examples
    --------
    >>> def make(f):
    ...     return pya4a.Procedure({"f": f}, estimator="perfect")
    >>> tuned = pya4a.tune(fit, make, (0.1, 0.5), statistic="fbar", target=0.3, draws=2)
    >>> tuned.trials.index.name
    'value'
    """

    value: float
    procedure: Procedure
    evaluation: Evaluation
    performance: Table
    trials: pd.Series
    settings: Mapping[str, Any]

    def __repr__(self) -> str:
        title = f"Tuned value {significant(self.value)}, from {len(self.trials)} trials"
        return f"{title}\n{self.performance!r}"


class _Trial(NamedTuple):
    value: float
    statistic: float
    procedure: Procedure
    evaluation: Evaluation
    performance: Table
    warnings: list[tuple[str, type[Warning]]]


def tune(
    operating_model: Assessed | Mapping[Name, Assessed],
    make: Callable[[float], Procedure],
    between: tuple[float, float],
    *,
    statistic: str = "prob3",
    target: float = 0.05,
    **settings: Any,
) -> Tuning:
    """Find the value at which a procedure brings a statistic to its target, by bisection.

    Every trial has the same random numbers. The value is resolved to 1%, and ends on the side where
    the statistic is at most the target.

    Parameters
    ----------
    operating_model
        As in `evaluate`. With several, the statistic is the highest of theirs.
    make
        A function from a value, such as a target F, to a `Procedure`.
    between
        The lowest and the highest value. Their statistics must lie on either side of the target.
    statistic
        A column of `Evaluation.performance`.
    target
        The level that it is to reach.
    **settings
        Any arguments of `evaluate` and of `performance`, such as `draws` and `blim`.

    Returns
    -------
    Tuning
        The `value`, its `procedure`, and that procedure's `evaluation`.

    Examples
    --------
    >>> def make(f):
    ...     return pya4a.Procedure({"f": f}, estimator="perfect")
    >>> round(pya4a.tune(fit, make, (0.1, 0.4), statistic="fbar", target=0.3, draws=2).value, 2)
    0.3
    """
    ends = [number(each) for each in listed(between)]
    if len(ends) != 2 or not -math.inf < ends[0] < ends[1] < math.inf:
        raise DataError(f"between must be two numbers (low, high), not {between!r:.60}.")
    if statistic not in STATISTICS:
        raise DataError(f"There is no statistic {statistic!r}. {suggestion(statistic, STATISTICS)}")
    if not math.isfinite(number(target)):
        raise DataError(f"target must be a number, not {target!r:.60}.")
    of_loop, of_performance = _divided(settings)
    if statistic.startswith("prob") and of_performance.get("blim") is None:
        raise DataError(f"{statistic} is a risk of an SSB below Blim, so give blim.")
    statistics = {}

    def trial(value: float) -> _Trial:
        procedure = make(value) if callable(make) else None
        if not isinstance(procedure, Procedure):
            raise DataError("make must be a function that turns a number into a Procedure.")
        warnings: list[tuple[str, type[Warning]]] = []
        with diverted(lambda *each: warnings.append(each), DataWarning, FitWarning):
            evaluation = evaluate(operating_model, procedure, **of_loop)
            # A warning about Fmsy matters only to `green`, and the table's notes repeat it.
            with nullcontext() if statistic == "green" else collected(DataWarning):
                table = evaluation.performance(**of_performance)
        statistics[value] = found = float(table[statistic].max(skipna=False))
        if math.isnan(found):
            raise DataError(
                f"{statistic} does not exist at {value:g}. {' '.join(table.notes[-2:])}"
            )
        return _Trial(value, found, procedure, evaluation, table, warnings)

    within, beyond = sorted(map(trial, ends), key=lambda each: each.statistic)
    doubt_blim(within.evaluation, of_performance.get("blim"))
    if not within.statistic <= target <= beyond.statistic or within.statistic == beyond.statistic:
        found = " and ".join(f"{statistics[end]:.4g} at {end:g}" for end in ends)
        raise DataError(
            f"The ends do not bracket the target of {target:g}: {statistic} is {found}."
        )
    if beyond.statistic == target:
        within = beyond
    for _ in range(MAX_BISECTIONS):
        smaller = min(abs(within.value), abs(beyond.value))
        if abs(within.value - beyond.value) <= VALUE_TOLERANCE * smaller:
            break
        middle = trial((within.value + beyond.value) / 2)
        if middle.statistic <= target:
            within = middle
        else:
            beyond = middle
    for message, category in within.warnings:
        warn(message, category)
    trials = pd.Series(statistics, name=statistic).rename_axis("value").sort_index()
    return Tuning(
        value=within.value,
        procedure=within.procedure,
        evaluation=within.evaluation,
        performance=within.performance,
        trials=trials,
        settings=of_performance,
    )


def _keywords(function: Callable[..., object]) -> list[str]:
    parameters = signature(function).parameters
    return [name for name, each in parameters.items() if each.kind == each.KEYWORD_ONLY]


def _divided(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Divide the settings between `evaluate` and `performance`, and fix the seed."""
    of_loop = _keywords(evaluate)
    of_performance = _keywords(Evaluation.performance)
    for name in settings.keys() - {*of_loop, *of_performance}:
        raise DataError(
            f"There is no setting '{name}'. {suggestion(name, of_loop + of_performance)}"
        )
    loop = {name: settings[name] for name in of_loop if name in settings}
    if loop.get("checkpoint") is None:
        loop["seed"] = fixed_seed(loop.get("seed", 0))
    if loop.get("recruitment_years") is not None:  # An iterator would serve only the first trial.
        loop["recruitment_years"] = listed(
            spelled_out(loop["recruitment_years"], "recruitment_years")
        )
    return loop, {name: settings[name] for name in of_performance if name in settings}
