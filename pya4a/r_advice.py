"""The Python side of the R package's advice, retrospective and report.

As in `pya4a.r.package`, every argument and result is an R object in R's serialised form.
"""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from pya4a.advice.forecast import forecast
from pya4a.advice.options import catch_options
from pya4a.advice.points import reference_points
from pya4a.advice.table import Table, as_shown
from pya4a.analysis.retro import retro
from pya4a.assessment.fits import Fits
from pya4a.errors import DataError, DataWarning, collected
from pya4a.io import FLa4aFit
from pya4a.io.r.convert import to_node
from pya4a.io.r.nodes import NULL, RNode, named_numbers
from pya4a.models.a4a import A4aFit
from pya4a.objects import Stock
from pya4a.objects.catches import CATCHES
from pya4a.objects.revised_cells import revisions
from pya4a.r.package import answer, fitted_again, read_object
from pya4a.report import write_report
from pya4a.wording import listing, suggestion

# `stock + fit` replaces these and their totals, so they may differ from those that were fitted.
_CATCH_AT_AGE = {f"{name}_n" for name in CATCHES}


def call(verb: str, source: bytes, stock: bytes, settings: bytes, *of_sca: bytes) -> bytearray:
    """Run a verb on an R fit or stock. `of_sca` are the arguments that a fit by `sca` keeps."""

    def task() -> RNode:
        function, as_node = _VERBS[verb]
        given = read_object(bytes(stock)) or None  # R sends an empty list for no stock.
        assessed = _source(read_object(bytes(source)), given, [bytes(each) for each in of_sca])
        if isinstance(assessed, Stock) and function in (retro, write_report):
            raise DataError(f"{verb} refits the model, so it needs a fit from this package's sca.")
        return as_node(function(assessed, **_arguments(verb, read_object(bytes(settings)))))

    return answer(task, [])


def _source(source: object, stock: object, of_sca: list[bytes]) -> A4aFit | Fits[A4aFit] | Stock:
    """Return the Python fit behind an R fit, or else the stock with estimates that was given."""
    if isinstance(source, Stock):
        return source
    assert isinstance(source, FLa4aFit)
    fit = fitted_again(*of_sca)
    if not fit.converged and np.isnan(source.stock_n).all():
        return fit  # Each verb says what it can do with a fit that failed.
    numbers = source.stock_n.sel(year=fit.stock.years, drop=True) if _covers(source, fit) else None
    own = fit.stock.stock_n
    if (
        numbers is None
        or numbers.shape != own.shape
        or not np.allclose(numbers, own, equal_nan=True)
    ):
        raise DataError(
            "This fit no longer has the estimates that sca gave it. For advice from these, give "
            "stock + fit in its place."
        )
    if stock is not None:
        _refuse_other_stock(stock, fit)
    return fit


def _covers(source: FLa4aFit, fit: A4aFit | Fits[A4aFit]) -> bool:
    return set(fit.stock.years) <= set(source.stock_n.year.values.tolist())


def _refuse_other_stock(stock: object, fit: A4aFit | Fits[A4aFit]) -> None:
    if not isinstance(stock, Stock):
        raise DataError("stock must be the FLStock that was fitted.")
    fitted = fit.model.stock
    changed = set(revisions(fitted, stock).table)
    if changed & _CATCH_AT_AGE and _has_catch_of(fit.stock, stock):
        changed -= _CATCH_AT_AGE
    changed -= set(CATCHES)
    differences = [name.replace("_", ".") for name in sorted(changed)]
    settings = {
        "ages": "ages",
        "minfbar": "minfbar",
        "maxfbar": "maxfbar",
        "plusgroup": "plus group",
    }
    differences += [
        words for name, words in settings.items() if getattr(stock, name) != getattr(fitted, name)
    ]
    if stock.years[0] != fitted.years[0] or stock.years[-1] not in fitted.years:
        differences.append("years")
    if differences:
        raise DataError(
            f"This stock differs from the one that was fitted, in its {listing(differences)}. Fit "
            "it again, or give stock + fit in place of both."
        )


def _has_catch_of(estimated: Stock, stock: Stock) -> bool:
    """Tell whether a stock has the fitted catch and its parts, wherever both give them."""
    cells = revisions(estimated, stock).dropna(subset=["old", "new"])
    differs = ~np.isclose(cells.old, cells.new, rtol=1e-6, atol=0)
    return not set(cells.table[differs]) & _CATCH_AT_AGE


def _arguments(verb: str, settings: Mapping[str, Any] | None) -> dict[str, Any]:
    arguments = {name: _plain(value) for name, value in (settings or {}).items()}
    known = list(signature(_VERBS[verb][0]).parameters)[1:]
    for name in arguments.keys() - set(known):
        raise DataError(f"{verb} has no argument '{name}'. {suggestion(name, known)}")
    return arguments


def _plain(value: object) -> object:
    """Give an R value the form that Python's functions take. R's numbers are seldom integers."""
    if isinstance(value, Mapping):
        are_years = bool(value) and all(name.isdecimal() for name in value)
        return {int(name) if are_years else name: _plain(each) for name, each in value.items()}
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return [_plain(each) for each in value.tolist()]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _table_node(table: Table) -> RNode:
    """Return a data frame, whose attributes hold the notes and the tables that go with it."""
    attributes = {"notes": to_node(table.notes)}
    for name, frame in (("assumptions", table.assumptions), ("inputs", table.inputs.reset_index())):
        if len(frame):
            attributes[name] = to_node(pd.DataFrame(frame))
    return to_node(as_shown(table).reset_index()).having(**attributes)


def _retro_node(peels: Any) -> RNode:
    """Return the stocks by their last year, from the full fit down, with Mohn's rho."""
    fits = {peels.base.model.assessed_years[-1]: peels.base, **peels.converged_fits}
    with collected(DataWarning):  # These are about advice from a stock, which is not their use.
        stocks = to_node({str(year): fit.stock for year, fit in fits.items()})
    errors = to_node(peels.relative_errors.reset_index())
    return stocks.having(mohns_rho=named_numbers(peels.mohns_rho.to_dict()), relative_errors=errors)


_VERBS: dict[str, tuple[Callable[..., Any], Callable[[Any], RNode]]] = {
    "reference_points": (reference_points, _table_node),
    "catch_options": (catch_options, _table_node),
    "forecast": (forecast, to_node),
    "retro": (retro, _retro_node),
    "write_report": (write_report, lambda _: NULL),
}
