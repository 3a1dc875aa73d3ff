"""`sca`: build the a4a model and fit it, in one call."""

from collections.abc import Mapping, Sequence

from pya4a.assessment.fits import Fits
from pya4a.inference.batch import Executor
from pya4a.inference.optimiser import Method
from pya4a.models.a4a.data.settings import (
    FLA4A_TOLERANCE,
    Covariates,
    FixedSd,
    FleetFormulas,
    KnownCorrelations,
    Start,
)
from pya4a.models.a4a.fit.a4a_fit import A4aFit
from pya4a.models.a4a.model.a4a_model import A4aModel
from pya4a.objects import Index, Stock
from pya4a.objects.coerce import Table
from pya4a.objects.index import named_indices


def sca(
    stock: Stock,
    indices: Mapping[str, Index] | Sequence[Index] | Index,
    *,
    fmodel: str | None = None,
    qmodel: FleetFormulas = None,
    srmodel: str | None = None,
    n1model: str | None = None,
    vmodel: FleetFormulas = None,
    covar: Covariates = None,
    sd: FixedSd = None,
    zeros: str | float = "missing",
    extra_year: bool = False,
    closed_years: Sequence[int] | None = None,
    smoothing: str | None = None,
    start: Start = None,
    starts: int = 0,
    seed: int | None = 0,
    variables: Mapping[str, object] | None = None,
    total_catch_sd: float | Table | None = None,
    drop_tolerance: float = FLA4A_TOLERANCE,
    process: str | None = None,
    correlation: str | Mapping[str, str | None] | None = None,
    preset: str | None = None,
    catch_multiplier: str | None = None,
    unfished: Sequence[int] | None = None,
    plus_groups: Sequence[str] | None = None,
    at_spawning: Sequence[str] | None = None,
    catch_totals: Sequence[str] | None = None,
    weights: Mapping[str, Table | None] | None = None,
    known_correlation: KnownCorrelations = None,
    q_power: FleetFormulas = None,
    variance_power: FleetFormulas = None,
    biology: Mapping[str, str | None] | None = None,
    fixed: Mapping[str, float] | None = None,
    tied: Sequence[Sequence[str]] | None = None,
    executor: Executor | None = None,
    method: Method = None,
) -> A4aFit | Fits[A4aFit]:
    """Fit the a4a statistical catch-at-age model (Jardim and others 2015).

    A formula that is not given is FLa4a's default.

    Parameters
    ----------
    stock
        The catch at age and the biology.
    indices
        The indices of abundance, by name.
    fmodel
        The formula for log F, such as "~s(age, k=4) + s(year, k=20)".
    qmodel
        The formula for log catchability: one formula for all indices, a list, or a dict by name.
    srmodel
        The formula for log recruitment, or a curve such as "~bevholt(CV=0.3)".
    n1model
        The formula for the log numbers at age in the first year.
    vmodel
        The formula for the log sd of the observations. It is given as `qmodel` is, with "catch"
        first.
    covar
        Covariates by name, each by year or by age and year.
    sd
        Fixes the sd of the log observations: one number, or a dict by fleet. In the dict, a table
        gives each observation its own, and leaves it to `vmodel` where the table has NA.
    zeros
        "missing" leaves zero observations out, "error" refuses them, and a number replaces
        them.
    extra_year
        Use the indices' observations of the year after the last catch.
    closed_years
        The years with no fishing. By default, those whose catch is zero at every age and that
        have no total catch.
    smoothing
        "auto" lets the data choose how smooth each smooth is, up to its k.
    start
        An earlier fit, or a dict with "harvest" and "stock_n", to start from.
    starts
        How many other starts to try. The best plausible optimum is returned, and `fit.optima`
        lists them all.
    seed
        The seed of those starts.
    variables
        The values of names in the formulas, such as {"nk": 20} for `k=nk`. `globals()` will do.
    total_catch_sd
        Fits the stock's total catch in weight too, with this sd of its log. It is one number, or
        a Series by year that leaves out the years in which the total is not to be used.
    drop_tolerance
        As in FLa4a, a design loses each column that the others span to within this. With 0 it
        loses only those that they span exactly.
    process
        The formula for the log sd of random deviations in survival, such as "~1". This, the next
        two, `known_correlation`, `biology`, a random term in a formula, or a curve's `CV=NA` makes
        it a state-space model.
    correlation
        How a fleet's errors are correlated across ages: "ar1", "cs", "unstructured", or a dict of
        those by fleet. A formula gives the log of the distance d from each age to the next, and
        two ages have the correlation 0.5^d. In the dict, "survival" may be "ar1" or "cs", which
        correlates the deviations of `process`.
    preset
        "auto" takes the recommended state-space model for all that is not given. "state-space"
        takes one with correlated errors in every fleet. In a formula, a dot stands for the
        preset's own, as in qmodel="~ . - iid(year)", and process="none" turns that process off.
    catch_multiplier
        A formula with no intercept for the log of the observed catch over the true one.
    unfished
        The ages that have F = 0. Their catches are left out. With `preset`, the default is the
        ages that are never caught.
    plus_groups
        The indices whose oldest age includes all older ones.
    at_spawning
        The indices of SSB that are of the stock at spawning time.
    catch_totals
        The indices of "yield" or "landings" that are the total itself, as in years with no catch at
        age. They have a q of 1, and their sd follows from that of the catch at age.
    weights
        A table by fleet, with a weight that divides each observation's variance. NA counts as 1.
    known_correlation
        For each fleet, a dict by year of matrices that take the place of `correlation`.
    q_power
        The formula for log b, where an index is q·N^b. It is given as `qmodel` is.
    variance_power
        The formula for log(β − 1), where an observation's variance is α·mean^β. It is given as
        `vmodel` is, which is then the formula for log α.
    biology
        Models any of "stock_wt", "catch_wt", "mat" and "m" as a random field that is observed with
        error, as in {"mat": "~field()"}.
    fixed
        Values for some parameters, by their names in a fit's `params`.
    tied
        Groups of parameters that are one, or of whole submodels, as in
        [["vmodel[spring]", "vmodel[autumn]"]].
    executor
        Where to run iterations or starts: a number of processes, an executor or a Dask client.
    method
        Any method of `scipy.optimize.minimize`, for the last stage of the search.

    Returns
    -------
    A4aFit or Fits
        `Fits` where the data have several iterations, units or areas. A fit that fails is still
        returned, with `converged` false and a `FitWarning`.

    Examples
    --------
    >>> pya4a.sca(stock, indices, fmodel="~s(age, k=4) + s(year, k=10)").converged
    True
    """
    model = A4aModel(
        stock,
        named_indices(indices),
        fmodel=fmodel,
        qmodel=qmodel,
        srmodel=srmodel,
        n1model=n1model,
        vmodel=vmodel,
        covar=covar,
        sd=sd,
        zeros=zeros,
        extra_year=extra_year,
        closed_years=closed_years,
        smoothing=smoothing,
        start=start,
        starts=starts,
        seed=seed,
        variables=variables,
        total_catch_sd=total_catch_sd,
        drop_tolerance=drop_tolerance,
        process=process,
        correlation=correlation,
        preset=preset,
        catch_multiplier=catch_multiplier,
        unfished=unfished,
        plus_groups=plus_groups,
        at_spawning=at_spawning,
        catch_totals=catch_totals,
        weights=weights,
        known_correlation=known_correlation,
        q_power=q_power,
        variance_power=variance_power,
        biology=biology,
        fixed=fixed,
        tied=tied,
    )
    return model.fit(executor=executor, method=method)
