"""`production`, which builds a production model and fits it."""

from pya4a.assessment.fits import Fits
from pya4a.inference.batch import Executor
from pya4a.models.production.data.settings import Catch, FixedCv, Indices, Priors
from pya4a.models.production.fit import ProductionFit
from pya4a.models.production.model.production_model import ProductionModel


def production(
    catch: Catch,
    indices: Indices,
    *,
    form: str = "fox",
    process_error: bool | float = True,
    observation_sd: float | None = None,
    fixed_cv: FixedCv = 0.0,
    depletion: float | str | None = None,
    start_year: int | None = None,
    use_timing: bool = True,
    extra_year: bool = False,
    priors: Priors = None,
    name: str = "",
    units: str = "NA",
    executor: Executor | None = None,
) -> ProductionFit | Fits[ProductionFit]:
    """Fit a state-space surplus production model to a catch and indices of biomass.

    The biomass follows B′ = (B + g(B) − C)·e^ε, and an index is I = qB·e^η, with normal ε and η
    (Kitakado and others, equation 5). The log biomass is integrated out by the Laplace
    approximation.

    Parameters
    ----------
    catch
        The catch in weight, as a Series by year or a `Stock`. Every year needs one.
    indices
        A Series by year, a DataFrame with a column an index, or `Index` objects of biomass. An
        `index_var` is a known variance of the log, which is added to the square of `fixed_cv`.
        An index is of the start of the year, unless it has a `startf`, or times such as 1991.25.
    form
        The production function g: "fox", "schaefer" or "pella_tomlinson".
    process_error
        True estimates the sd of ε, False makes it zero, and a number fixes it.
    observation_sd
        The sd of η, which the indices share. By default it is estimated.
    fixed_cv
        A known sd whose square is added to that of `observation_sd`. It is a number or a Series
        by year, or a dict or DataFrame of them by index.
    depletion
        The first year's biomass as a share of K, or "estimate". By default it is 1.
    start_year
        The first year to use. By default it is that of the first catch.
    use_timing
        Compare each index with the biomass in the middle of its season, which is log-linear
        between the starts of the years. False takes every index to be of the start of the year.
    extra_year
        Use the indices of the year after the last catch. By default they are left out.
    priors
        A dict of `Prior` by parameter, in which a number fixes the parameter. Or "uniform", for
        wide uniform priors on all.
    name
        The stock's name, for summaries and plots.
    units
        The units of the catch, and so of the biomass.
    executor
        Where to run the fits of data with iterations: a number of processes, an executor or a Dask
        client.

    Returns
    -------
    ProductionFit or Fits
        The fit, or one for each iteration of the data. One that fails is returned too, with a
        `FitWarning`.

    Examples
    --------
    >>> hake = pya4a.datasets.table("namibian_hake", "catch_cpue").set_index("year")
    >>> fox = pya4a.production(hake.catch_kt, hake.cpue, observation_sd=0.05)
    >>> fox.converged, round(fox.msy)
    (True, 262)
    """
    settings = dict(locals())  # The other arguments are the model's fields.
    del settings["executor"]
    return ProductionModel(**settings).fit(executor=executor)
