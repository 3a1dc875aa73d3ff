"""The contents of the report of one fit, of an exploration, and of a comparison of fits."""

from collections.abc import Mapping, Sequence
from typing import cast

import pandas as pd

import pya4a.plot as plot
from pya4a.analysis.checks import Checks, check
from pya4a.analysis.explore import Exploration, labelled_leading
from pya4a.assessment.fit import Fit
from pya4a.assessment.refused import RefusedFit, verdict
from pya4a.errors import DataError
from pya4a.inference.batch import Executor
from pya4a.management.evaluation import Evaluation
from pya4a.management.stochastic_msy import StochasticMsy
from pya4a.management.tune import Tuning
from pya4a.objects import Stock
from pya4a.plot.estimates import has_converged
from pya4a.report.advice import add_advice, check_advice
from pya4a.report.fit_sections import (
    add_data,
    add_estimates,
    add_observed_against_fitted,
    add_optima,
    add_residuals,
    add_retro_and_hindcast,
    add_settings,
    in_words_by_heading,
)
from pya4a.report.images import ImageFormat
from pya4a.report.management import add_evaluation, add_stochastic_msy
from pya4a.report.page import Page
from pya4a.wording import listing

_MAX_EXPLORED_FITS_DRAWN = 12


def page_of(
    obj: object,
    *,
    peels: int,
    hold_k: bool,
    advice: Mapping[str, object],
    executor: Executor | None,
    second_opinion: bool = True,
    image_format: ImageFormat = "svg",
) -> Page:
    """Build the page for a fit or for several. The arguments are those of `write_report`."""
    page = Page("", image_format=image_format)
    if isinstance(obj, Evaluation | Tuning):
        add_evaluation(page, obj, advice)
        return page
    check_advice(advice)
    fits = dict(enumerate(obj, 1)) if isinstance(obj, Sequence) else obj
    members = fits.values() if isinstance(fits, Mapping) else []
    if isinstance(obj, StochasticMsy):
        page.title = "Stochastic reference points"
        add_stochastic_msy(page, obj)
    elif isinstance(obj, Fit):
        checks = check(
            obj, peels=peels, hold_k=hold_k, second_opinion=second_opinion, executor=executor
        )
        _add_fit(page, checks, advice, {"peels": peels, "hold_k": hold_k, **advice})
    elif isinstance(obj, Exploration):
        _add_exploration(page, obj)
    elif members and all(isinstance(fit, Fit | RefusedFit | Stock) for fit in members):
        _add_comparison(page, cast(Mapping[object, Fit | RefusedFit | Stock], fits))
    else:
        raise DataError(
            "write_report takes a fit or several fits, or the result of evaluate, tune or "
            f"stochastic_msy, not {type(obj).__name__}."
        )
    return page


def _add_fit(
    page: Page, checks: Checks, advice: Mapping[str, object], arguments: Mapping[str, object]
) -> None:
    """Fill the report of one fit. `arguments` are the report's own, to list with the settings."""
    fit = checks.fit
    opening, settings, details = fit.describe()
    page.title, *about_the_data = opening
    page.verdicts = checks.table
    if not fit.converged:
        page.alarm = "This fit did not converge. Do not use its estimates."
    add_estimates(page, fit)
    if fit.converged:
        add_advice(page, fit, advice)
    add_data(page, fit, about_the_data)
    add_optima(page, fit, checks)
    add_residuals(page, fit, checks)
    add_observed_against_fitted(page, fit)
    add_retro_and_hindcast(page, checks)
    add_settings(page.section("Settings and details"), fit, {**settings, **details}, arguments)


def _add_exploration(page: Page, exploration: Exploration) -> None:
    page.title = f"{len(exploration.table)} models"
    leading = labelled_leading(exploration, _MAX_EXPLORED_FITS_DRAWN)
    if not leading:
        page.alarm = "None of these fits is sound."

    is_by_aic = exploration.rank_by == "aic"
    section = page.section("Ranking")
    section.text(
        *exploration.remarks(),
        "A fit is sound if it converged and its estimates are plausible. "
        f"Only sound fits are ranked, by their {'conditional AIC' if is_by_aic else 'error'}.",
    )
    ranking = exploration.ranking.reset_index()
    varied_columns = exploration.table.columns[: len(exploration.varied)]
    first_columns = [
        "model",
        "delta",
        "weight" if is_by_aic else "prediction_error",
        *varied_columns,
    ]
    ranking = ranking[[*first_columns, *ranking.columns.drop(first_columns)]]
    ranking = ranking.rename(
        columns={"weight": "model_weight"} if is_by_aic else {"delta": "error_above_the_best"}
    )
    section.table("The models, from the best", ranking.drop(columns="problems"), sortable=True)
    troubled = ranking[ranking.problems.astype(bool)]
    if len(troubled):
        page.section("Problems").table(
            "The models that failed or are in doubt",
            troubled[["model", *varied_columns, "problems"]],
        )

    section = page.section("Estimates")
    section.figure(f"The {len(leading)} leading fits.", plot.trajectories, leading)

    if leading:
        label, best = next(iter(leading.items()))
        opening, settings, details = cast(Fit, best).describe()
        section = page.section("Settings and details")
        section.text(f"{label}. The others differ from it as the table says.", *opening)
        section.pairs(in_words_by_heading({**settings, **details}))


def _add_comparison(page: Page, results: Mapping[object, Fit | RefusedFit | Stock]) -> None:
    """Fill the report of several fits. A stock with estimates is only drawn beside them."""
    page.title = f"{len(results)} fits"
    failed = sum(not has_converged(result) for result in results.values())
    if failed:
        page.alarm = f"{failed} of these {len(results)} fits did not converge, and are not drawn."
    fits = {label: fit for label, fit in results.items() if not isinstance(fit, Stock)}
    section = page.section("Fits")
    if fits:
        rows = [{"fit": label} | verdict(fit) for label, fit in fits.items()]
        section.table("The likelihood of each fit", pd.DataFrame(rows), sortable=True)
    stocks = [label for label in results if label not in fits]
    if stocks:
        section.text(f"These are stocks with estimates, so they are only drawn: {listing(stocks)}.")
    section.figure("Estimates.", plot.trajectories, results)
    described = {
        str(label): fit.describe().settings for label, fit in fits.items() if isinstance(fit, Fit)
    }
    if described:
        settings = pd.DataFrame(described).T.drop_duplicates().rename_axis("fit").reset_index()
        page.section("Settings and details").table("Each distinct set of settings", settings)
