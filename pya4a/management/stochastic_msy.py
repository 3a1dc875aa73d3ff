"""ICES's stochastic reference points, by the method of EqSim."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pya4a import limits
from pya4a.advice.agreed_points import doubt_points, read_points
from pya4a.advice.basis import Basis, agreed, basis_of, not_negative, number
from pya4a.advice.inputs.assumptions import Assumptions, listed
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.inputs.recent_means import RecentMeans
from pya4a.advice.inputs.recruitment import NAMED_CURVES, RecruitmentHistory
from pya4a.analysis.refits import ShownAsText
from pya4a.arguments import as_floats, count, spelled_out
from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.summary import bullets
from pya4a.errors import DataError, DataWarning, NotApplicableError, collected, warn
from pya4a.management.long_term import POOLED_YEARS, YEARS, LongTerm, assessment_errors
from pya4a.management.msy_points import MsyPoints, Runs
from pya4a.objects import Stock
from pya4a.objects.composite import whole_numbers
from pya4a.objects.fit_record import Dynamics
from pya4a.objects.units import biomass_units
from pya4a.population.age_projection import AgeProjection
from pya4a.population.curves import Hockey, Ricker
from pya4a.population.resampled_curves import Candidate, ResampledCurves
from pya4a.wording import amount, listing, significant, spans

MIN_LOG_SSB_SE = 0.2  # This is ICES's default for the se of the last log SSB.
_NORMAL_95 = 1.645
MAX_SHARE_OF_FALLING_RICKERS = 0.05  # Up to this share of the draws hardly affects the points.


@dataclass(frozen=True, repr=False, eq=False)
class StochasticMsy(ShownAsText):
    """The result of `stochastic_msy`.

    Attributes
    ----------
    points
        The reference points, which `catch_options(points=...)` takes.
    weights
        Each curve's share of the draws.
    table
        The long-term landings, catch, SSB, recruitment and risk at each `fbar`.
    notes
        What was assumed, which points were capped, and why any is NaN.
    pairs
        The `ssb` and the `recruits` to which the curves were fitted, by the recruits' year.

    Examples
    --------
    >>> list(pya4a.stochastic_msy(fit, blim=500_000, draws=50).weights.index)
    ['ricker', 'hockey', 'bevholt']
    """

    points: pd.Series
    weights: pd.Series
    table: pd.DataFrame
    notes: list[str]
    pairs: pd.DataFrame
    resampled_curves: ResampledCurves
    units: dict[str, str]

    def __repr__(self) -> str:
        shares = ", ".join(f"{name} {share:.0%}" for name, share in self.weights.items())
        lines = ["Stochastic reference points", self.points.to_string(float_format=significant)]
        return "\n".join(
            [*lines, f"Weights of the curves: {shares}", *bullets("Notes", self.notes)]
        )


@limits.within_memory
def stochastic_msy(
    source: Fit | Stock,
    *,
    blim: float,
    bpa: float | None = None,
    btrigger: float | None = None,
    curves: Sequence[str | Hockey] | str | Hockey = ("ricker", "hockey", "bevholt"),
    years: int = 5,
    recruitment_years: Iterable[int] | str | None = None,
    f_cv: float = 0.212,
    f_phi: float = 0.423,
    f: Iterable[float] | None = None,
    draws: int = 1000,
    seed: int | None = 0,
) -> StochasticMsy:
    """Find Fmsy and its range, Fp.05 and Flim by long simulations, as ICES's EqSim does.

    Parameters
    ----------
    source
        A fit that converged, or a stock with estimates. It must have ages, and one iteration.
    blim
        The limit SSB, in the stock's units.
    bpa
        The precautionary SSB. By default it is Blim·exp(1.645s), where s is the standard error of
        the last log SSB, but at least 0.2.
    btrigger
        MSY Btrigger, below which the advice rule reduces F. By default it is Bpa.
    curves
        The stock-recruit curves to weigh. A `Hockey` keeps its breakpoint, and refits its slope.
    years
        How many of the last years give the biology and the selectivity, each picked at random.
    recruitment_years
        The years whose recruits the curves are fitted to. By default, all.
    f_cv, f_phi
        The advice error in log F, which follows u′ = f_phi·u + f_cv·z for a standard normal z.
    f
        The values of Fbar for `table`. The points do not depend on them.
    draws
        How many resamples of the pairs of SSB and recruits to simulate.
    seed
        The seed of the random draws.

    Returns
    -------
    StochasticMsy
        The `points`, the curves' `weights`, a `table` by F, and `notes`.

    Examples
    --------
    >>> found = pya4a.stochastic_msy(fit, blim=500_000, draws=100)
    >>> bool(found.points.fmsy_lower < found.points.fmsy <= found.points.fpa)
    True
    """
    draws, targets = count(draws, "draws"), _checked_targets(f)
    f_cv, f_phi = not_negative(f_cv, "f_cv"), autocorrelation(f_phi, "f_phi")
    candidates = _candidates(curves)
    with collected(DataWarning):  # The basis with these arguments warns of the same things.
        if len(basis_of(source, None, 0, Assumptions()).stock.ages) < 2:
            raise NotApplicableError(
                "stochastic_msy needs ages and recruits. For a production model, use "
                "reference_points."
            )
    if recruitment_years is not None:
        given_years = listed(spelled_out(recruitment_years, "recruitment_years"))
        recruitment_years = whole_numbers(given_years, "recruitment_years")
    basis = basis_of(source, None, seed, Assumptions(years, "geomean", recruitment_years))
    projection = _one_stock_by_age(basis)
    limits.check(YEARS * draws, limits.FORECAST_VALUES // 10, "values (years by draws)", "The run")
    biomasses, notes = _biomass_points(source, projection, blim, bpa, btrigger)

    history = RecruitmentHistory(projection, basis.stock)
    ssb, recruits, when = history.pairs("hockey", recruitment_years)
    ssb, recruits = ssb[:, 0], recruits[:, 0]
    random = basis.random
    shape = (YEARS, draws)
    picks = random.integers(len(ssb), size=(len(ssb), draws))
    fitted = ResampledCurves.of_pairs(list(candidates.values()), ssb, recruits, when, picks)
    hockey_at_blim = Hockey(slope=1.0, breakpoint=biomasses["blim"])
    fitted_at_blim = ResampledCurves.of_pairs([hockey_at_blim], ssb, recruits, when, picks)
    recorded = basis.stock.slots.assessment.dynamics
    dynamics = recorded[0] if recorded else Dynamics(years=())
    means = RecentMeans(basis.stock, MeanYears.of(count(years, "years")), dynamics)
    recent_years = means.biology.years
    plain = LongTerm(
        recent=means.by_year,
        lag=projection.lag,
        first_recruits=float(recruits.mean()),
        curves=fitted,
        normals=random.standard_normal(shape),
        biology=random.integers(len(recent_years), size=shape),
        selectivity=random.integers(len(recent_years), size=shape),
        f_errors=assessment_errors(random.standard_normal(shape), f_cv, f_phi),
    )
    with_rule = replace(plain, btrigger=biomasses["btrigger"])
    at_blim = replace(plain, curves=fitted_at_blim, f_errors=np.ones(shape))
    runs = Runs(plain, with_rule, at_blim, biomasses["blim"])
    found = MsyPoints(runs)

    if recruitment_years is None:
        notes += history.doubts_about_level(fitted)
    notes += [
        *found.notes,
        *_straight_lines(fitted, ssb.max()),
        *_doubt_falling_rickers(fitted, ssb.min()),
        f"Each of {draws:,} draws runs for {YEARS} years, and the last {POOLED_YEARS} are pooled.",
        f"Recruitment follows {fitted!r}, fitted to the recruits of {spans(when.tolist())}.",
        f"Each year's selectivity and biology are picked from {spans(recent_years)}.",
        *means.notes[1:],
        *means.doubts,
        *basis.stock.slots.assessment.notes,
    ]
    shares = np.bincount(fitted.chosen, minlength=len(candidates)) / draws
    return StochasticMsy(
        points=pd.Series(found.points | biomasses, name="value").rename_axis("point"),
        weights=pd.Series(shares, pd.Index(list(candidates), name="curve"), name="weight"),
        table=found.table if targets is None else runs.table(targets),
        notes=notes,
        pairs=pd.DataFrame({"ssb": ssb, "recruits": recruits}, pd.Index(when, name="year")),
        resampled_curves=fitted,
        units=units_of(basis.stock),
    )


def _straight_lines(curves: ResampledCurves, highest_ssb: float) -> list[str]:
    """Say how many draws have no density dependence, even far beyond the past SSBs."""
    far = 10 * highest_ssb
    share = np.mean(curves(far) > 0.99 * curves.initial_slope * far)
    if not share:
        return []
    return [
        f"In {share:.1%} of the draws the curve is a straight line, so the stock grows without "
        "limit at a low F. The medians bear that, but the upper ends of the intervals may not."
    ]


def _doubt_falling_rickers(curves: ResampledCurves, lowest_ssb: float) -> list[str]:
    """Warn where the points rest on Ricker curves that peak below every SSB that was seen."""
    is_falling = np.zeros(len(curves.chosen), bool)
    for kind, curve in enumerate(curves.curves):
        if isinstance(curve, Ricker):
            is_falling |= (curves.chosen == kind) & (1 / curve.b < lowest_ssb)
    if is_falling.mean() <= MAX_SHARE_OF_FALLING_RICKERS:
        return []
    doubt = (
        f"In {is_falling.mean():.0%} of the draws the curve is a Ricker whose peak lies below "
        f"every observed SSB (the lowest is {amount(lowest_ssb)}). It predicts more recruits from "
        "a smaller stock than was ever seen, so Fmsy and Fp.05 may be far too high. Compare with "
        'curves=["hockey", "bevholt"].'
    )
    warn(doubt)
    return [doubt]


def units_of(stock: Stock) -> dict[str, str]:
    """Return the units of a stock's SSB, catch, landings and recruitment."""
    numbers = stock.slots["stock_n"].units
    ssb, catch = (biomass_units(numbers, stock.slots[s].units) for s in ("stock_wt", "catch_wt"))
    return {"ssb": ssb, "catch": catch, "landings": catch, "recruitment": numbers}


def autocorrelation(value: object, name: str) -> float:
    if not -1 < number(value) < 1:
        raise DataError(f"{name} must be a number between -1 and 1, not {value!r:.60}.")
    return number(value)


def _checked_targets(f: Iterable[float] | None) -> Floats | None:
    if f is None:
        return None
    targets = as_floats(listed(f))
    if targets.ndim != 1 or not targets.size or not ((targets >= 0) & (targets < np.inf)).all():
        raise DataError("f must be one or more values of Fbar, each zero or more.")
    limits.check(len(targets), 500, "values", "f")
    return targets


def _candidates(curves: object) -> dict[str, Candidate]:
    """Check the curves to weigh, and name each."""
    given = listed(curves)
    found: dict[str, Candidate] = {}
    by_class = {kind: name for name, kind in NAMED_CURVES.items()}
    hockeys = sum(isinstance(each, Hockey) or str(each).lower() == "hockey" for each in given)
    for each in given:
        name = by_class.get(each, "") if isinstance(each, type) else str(each).lower()
        if isinstance(each, Hockey) and not np.ndim(each.breakpoint + each.rounding):
            label = f"hockey at {amount(float(each.breakpoint))}" if hockeys > 1 else "hockey"
            found[label] = each
        elif name in NAMED_CURVES:
            found[name] = NAMED_CURVES[name]
        else:
            raise DataError(
                f"Each of curves is one of {listing(NAMED_CURVES)}, or a Hockey whose breakpoint "
                f"is to be held, and not {each!r:.60}."
            )
    if not found:
        raise DataError(f"curves needs one or more of {listing(NAMED_CURVES)}.")
    return found


def _one_stock_by_age(basis: Basis) -> AgeProjection:
    if basis.projection.size > 1 or not isinstance(basis.projection, AgeProjection):
        raise DataError(
            f"stochastic_msy takes one set of estimates, and these have {basis.projection.size} "
            "iterations. Give the fit itself, or take one with sel(iter=...)."
        )
    return basis.projection


def _biomass_points(
    source: object,
    projection: AgeProjection,
    blim: float,
    bpa: float | None,
    btrigger: float | None,
) -> tuple[dict[str, float], list[str]]:
    """Check Blim, Bpa and MSY Btrigger, and give the last two their defaults."""
    limit = agreed(blim, "blim")
    if limit is None:
        raise DataError("blim must be a number above zero. It is the assessor's judgement.")
    notes = []
    precautionary = agreed(bpa, "bpa")
    if precautionary is None:
        estimated_se = _se_of_last_log_ssb(source)
        if estimated_se >= MIN_LOG_SSB_SE:
            se, why = estimated_se, "the standard error of the last log SSB"
        else:
            se, why = MIN_LOG_SSB_SE, "the least that ICES takes"
        precautionary = limit * math.exp(_NORMAL_95 * se)
        notes.append(f"Bpa is Blim·exp({_NORMAL_95}s), where s is {se:.3g}, {why}.")
    elif precautionary < limit:
        raise DataError(
            f"bpa must not be below blim, and they are {amount(precautionary)} and {amount(limit)}."
        )
    trigger = agreed(btrigger, "btrigger")
    if trigger is None:
        notes.append("MSY Btrigger is Bpa.")
    points = {"blim": limit, "bpa": precautionary, "btrigger": trigger or precautionary}
    given = read_points(None, blim=blim, bpa=bpa) if trigger is None else points
    return points, doubt_points(given, projection.past["ssb"]) + notes


def _se_of_last_log_ssb(source: object) -> float:
    """Return a fit's standard error of its last log SSB. A stock has none, and gives zero."""
    if not isinstance(source, Fit):
        return 0.0
    errors = source.table().query("quantity == 'ssb'").se_log
    return float(errors.iloc[-1]) if len(errors) else 0.0
