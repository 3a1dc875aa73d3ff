"""A management procedure: an estimator of the stock, a rule for the advice, and their timing."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, fields
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from pya4a.advice.advice_rule import IcesRule
from pya4a.advice.basis import agreed, not_negative
from pya4a.advice.targets import Target, checked_target
from pya4a.arguments import count
from pya4a.arrays import Floats
from pya4a.assessment.batches import StockAndIndices
from pya4a.assessment.copies import copied
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.errors import DataError
from pya4a.management.look_ahead import LookAhead
from pya4a.management.stochastic_msy import autocorrelation
from pya4a.objects import Index, Stock
from pya4a.objects.index import without_missing_code
from pya4a.objects.quant import AGE, YEAR
from pya4a.wording import in_words, listing, suggestion

ASSESSMENT, PERFECT = "assessment", "perfect"


class View:
    """What a rule knows of one draw when it gives the advice for a year.

    Attributes
    ----------
    year
        The year of the advice.
    iter
        The draw, counted from 1.
    ssb
        The SSB that is expected in that year. It is NaN where there is no estimator.
    previous
        The last advice. At first it is the `first_tac`, or else the catch of the year before.

    Examples
    --------
    >>> def rule(view):
    ...     return {"catch": 0.1 * view.ssb}
    >>> pya4a.evaluate(fit, pya4a.Procedure(rule, estimator="perfect"), horizon=2, draws=3).years
    [2011, 2012]
    """

    def __init__(
        self, year: int, draw: int, ssb: float, previous: float, data: Callable[[], StockAndIndices]
    ) -> None:
        self.year, self.iter, self.ssb, self.previous = year, draw + 1, ssb, previous
        self._make_data = data

    @cached_property
    def _data(self) -> StockAndIndices:
        return self._make_data()

    @property
    def stock(self) -> Stock:
        """The stock as estimated, or as observed where there is no estimator."""
        return self._data[0]

    @property
    def indices(self) -> dict[str, Index]:
        """The observed indices, by name."""
        return self._data[1]

    def __repr__(self) -> str:
        return f"<View of draw {self.iter} for {self.year}>"


@dataclass(frozen=True)
class Shortcut:
    """An estimator that stands in for the assessment: the true numbers times `bias`·exp(u).

    The error follows u′ = `phi`·u + `cv`·z for a standard normal z, as in `stochastic_msy`.

    Parameters
    ----------
    cv
        The sd of each year's new error. That of u is cv/√(1 − phi²).
    phi
        The autocorrelation of u.
    bias
        The median ratio of the estimate to the truth.

    Examples
    --------
    >>> pya4a.Shortcut(bias=1.2)
    Shortcut(cv=0.212, phi=0.423, bias=1.2)
    """

    cv: float = 0.212
    phi: float = 0.423
    bias: float = 1

    def __post_init__(self) -> None:
        self.__dict__.update(cv=not_negative(self.cv, "cv"), phi=autocorrelation(self.phi, "phi"))
        self.__dict__["bias"] = agreed(math.nan if self.bias is None else self.bias, "bias")


@dataclass(frozen=True)
class IndexRule:
    """A rule that moves the advice with the trend of an index, for a `Procedure`.

    The advice is the last one, times the mean of the index's `recent` observations over the mean of
    the `earlier` ones before those. An index by age counts as a biomass, at the stock's weights.

    The default is the ratio of two over three, with no cap. ICES's two-over-three rule also caps
    the change at 20%. For that, give the `Procedure` `max_change=0.2`, as in the example.

    Parameters
    ----------
    index
        The name of the index. It may be left out where there is only one.
    recent, earlier
        How many observations each mean takes.
    multiplier
        A further factor on each advice, such as 0.95 for precaution. It acts before any cap.

    Examples
    --------
    >>> pya4a.Procedure(pya4a.IndexRule(), estimator=None, interval=2, max_change=0.2).rule
    IndexRule(index=None, recent=2, earlier=3, multiplier=1.0)
    """

    index: str | None = None
    _: KW_ONLY
    recent: int = 2
    earlier: int = 3
    multiplier: float = 1

    def __post_init__(self) -> None:
        self.__dict__.update({n: count(getattr(self, n), n) for n in ("recent", "earlier")})
        self.__dict__["multiplier"] = not_negative(self.multiplier, "multiplier")

    def __call__(self, view: View) -> dict[str, float]:
        name = index_followed(self, list(view.indices))
        index, _ = without_missing_code(view.indices[name].slots.main)
        needed = self.recent + self.earlier
        seen = np.flatnonzero((index.grid > 0).any(axis=AGE))[-needed:]
        if len(seen) < needed:
            raise DataError(f"IndexRule needs {needed} years of {name}, and it has {len(seen)}.")
        values = index.grid[:, seen]
        if index.by_age:
            weights = view.stock.slots["stock_wt"].carried_to(view.year)
            weights = weights.select(AGE, index.labels[AGE]).select(YEAR, index.labels[YEAR])
            values = values * weights.grid[:, seen]
        is_in_every_year = ~np.isnan(values).any(axis=YEAR)
        totals = values[is_in_every_year].sum(axis=AGE)
        if not totals[: self.earlier].any():
            raise DataError(f"IndexRule needs ages that {name} has in each of its last years.")
        trend = totals[self.earlier :].mean() / totals[: self.earlier].mean()
        return {"catch": view.previous * self.multiplier * float(trend)}


def index_followed(rule: IndexRule, names: list[str]) -> str:
    if rule.index is None and len(names) != 1:
        raise DataError(f"IndexRule needs the name of its index: one of {listing(names)}.")
    name = rule.index or names[0]
    if name not in names:
        raise DataError(f"IndexRule follows '{name}', which is no index. {suggestion(name, names)}")
    return name


Rule: TypeAlias = Mapping[str, float] | IcesRule | Callable[[View], Mapping[str, float]]
EstimatorFunction: TypeAlias = Callable[[Stock, dict[str, Index]], Fit | Stock]
Estimator: TypeAlias = str | Mapping[str, Any] | Fit | Model[Fit] | Shortcut | EstimatorFunction


@dataclass(frozen=True)
class Procedure:
    """A way to manage a stock, which `evaluate` tests.

    Parameters
    ----------
    rule
        A constant such as `{"f": 0.2}` or `{"catch": 90_000}`, an `IcesRule`, an `IndexRule`, or a
        function that turns a `View` of one draw into such a dict.
    estimator
        "assessment" refits the operating model's own model. A dict changes its settings, and a fit
        or a model gives its own. A function turns `(stock, indices)` into a fit or a stock with
        estimates. None sees only the data. "perfect" knows the true numbers, and a `Shortcut`
        knows them with an error.
    lag
        The years from the last data to the advice year. "perfect" and a `Shortcut` have no lag.
    interval
        How many years each advice holds.
    max_change
        The greatest change from the last advice, as a fraction or a pair (down, up). It is lifted
        after an advice of zero, and below an `IcesRule`'s `btrigger`.
    hold_k
        Keep each smooth's `k` in the refits. By default it grows in proportion to the years.
    forecast
        How each estimate is forecast to the advice year, as a dict of the arguments of `forecast`
        that are not targets. By default recruitment is the geometric mean, and each intermediate
        year takes the advice in force. That advice also replaces any `catch` or `max_catch` in
        `intermediate`. A count of years moves on with the data, and a list of years does not.
    first_tac
        The TAC in force in the year before the first advice. The first `max_change` is measured
        from it, and the assessor's forecast uses it. By default that year's catch is used.

    Examples
    --------
    >>> pya4a.Procedure(pya4a.IcesRule(0.25, 800_000), max_change=0.2).lag
    2
    """

    rule: Rule
    _: KW_ONLY
    estimator: Estimator | None = ASSESSMENT
    lag: int = 2
    interval: int = 1
    max_change: float | tuple[float | None, float | None] | None = None
    hold_k: bool = False
    forecast: Mapping[str, Any] | None = None
    first_tac: float | None = None

    def __post_init__(self) -> None:
        self.__dict__.update(rule=copied(self.rule), estimator=copied(self.estimator))
        self.__dict__.update(lag=count(self.lag, "lag"), interval=count(self.interval, "interval"))
        change_limits(self)  # This checks max_change.
        if not isinstance(self.hold_k, bool | np.bool_):
            raise DataError(f"hold_k must be True or False, not {self.hold_k!r}.")
        estimator, rule = self.estimator, self.rule
        is_named = isinstance(estimator, str) and estimator in (ASSESSMENT, PERFECT)
        is_given = isinstance(estimator, Mapping | Fit | Model | Shortcut | None)
        if not (is_named or is_given or _is_function(estimator)):
            raise DataError(
                'estimator is "assessment", "perfect", Shortcut(), a dict of settings, a fit, a '
                f"model, a function or None, and not {estimator!r:.60}."
            )
        self.__dict__["forecast"] = copied(self.forecast)
        if self.first_tac is not None:
            self.__dict__["first_tac"] = not_negative(self.first_tac, "first_tac")
        LookAhead.of(self.forecast)  # This checks the forecast's settings.
        if self.forecast and (estimator is None or knows_the_truth(self)):
            raise DataError("forecast needs an estimator that assesses the stock from its data.")
        if isinstance(rule, IcesRule):
            check_has_estimator(Target("f", rule.ftarget), self)
        elif not _is_function(rule):
            check_has_estimator(decision_of(rule), self)


def settings_in_words(procedure: Procedure) -> dict[str, str]:
    """Describe each of a procedure's settings. A function is shown by its name."""
    settings = {each.name: getattr(procedure, each.name) for each in fields(procedure)}
    if knows_the_truth(procedure):  # It makes no refits, so these do not apply.
        settings |= {"lag": "", "hold_k": ""}
    estimator = procedure.estimator
    model = estimator.model if isinstance(estimator, Fit) else estimator
    if isinstance(model, Model):
        formulas = getattr(model, "formulas", {})
        described = "; ".join(f"{label} {formula}" for label, formula in formulas.items())
        settings["estimator"] = f"an assessment with {described}" if described else "an assessment"
    return {name: in_words(each) for name, each in settings.items()}


def _is_function(item: object) -> bool:
    return callable(item) and not isinstance(item, type)


def decision_of(given: object) -> Target:
    """Check a constant rule, or what a rule's function returned."""
    if not isinstance(given, Mapping) or list(given) not in (["f"], ["catch"]):
        raise DataError(f'A rule must give {{"f": ...}} or {{"catch": ...}}, not {given!r:.60}.')
    kind = "f" if "f" in given else "catch"
    value = given[kind]
    return checked_target(kind, np.ravel(value).item() if np.size(value) == 1 else value)


def points_of_rule(rule: Rule) -> dict[str, float]:
    """Return the reference points that a rule holds, so that they can be checked."""
    if isinstance(rule, IcesRule):
        return {name: value for name, value in asdict(rule).items() if value}
    if isinstance(rule, Mapping) and "f" in rule:
        return {"ftarget": float(decision_of(rule).value)}
    return {}


def check_has_estimator(decision: Target, procedure: Procedure) -> None:
    if decision.kind == "f" and procedure.estimator is None:
        raise DataError("With estimator=None nothing turns an F into a catch, so give a catch.")


def knows_the_truth(procedure: Procedure) -> bool:
    estimator = procedure.estimator
    return isinstance(estimator, Shortcut) or (isinstance(estimator, str) and estimator == PERFECT)


def change_limits(procedure: Procedure) -> tuple[float, float]:
    """Return the least and the greatest ratio of an advice to the last."""
    given = procedure.max_change
    pair = list(given) if isinstance(given, list | tuple) else [given, given]
    if len(pair) != 2:
        raise DataError(f"max_change is one fraction, or a pair (down, up), not {given!r:.60}.")
    down, up = (math.inf if each is None else not_negative(each, "max_change") for each in pair)
    if 1 < down < math.inf:
        raise DataError(f"max_change is a fraction, such as 0.2 for 20%, and not {given!r}.")
    return max(1 - down, 0), 1 + up


def limited(procedure: Procedure, advice: Floats, previous: Floats, ssb: Floats) -> Floats:
    """Bound the advice against the last, unless that was zero or the SSB is below Btrigger."""
    least, most = change_limits(procedure)
    is_lifted = ~(previous > 0)
    if isinstance(procedure.rule, IcesRule):
        is_lifted = is_lifted | (ssb < procedure.rule.btrigger)
    base = np.where(is_lifted, 1, previous)
    return np.where(is_lifted, advice, advice.clip(least * base, most * base))
