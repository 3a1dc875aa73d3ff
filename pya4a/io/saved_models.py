"""Read the data and the model of a fit that pya4a, SAM or FLa4a saved."""

from pathlib import Path
from typing import Any

import numpy as np

from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.errors import DataError, FileFormatError, warn
from pya4a.io import netcdf
from pya4a.io.any_format import read_named_objects
from pya4a.io.files import naming, reporting_damage
from pya4a.io.formats import Format, format_of_file
from pya4a.io.named_objects import NamedObjects
from pya4a.io.r.files import read_nodes
from pya4a.io.r.fits import read_fit
from pya4a.io.r.formulas import formula_text
from pya4a.io.r.nodes import RNode
from pya4a.io.sam.saved_fit import is_saved_fit, read_saved_fit
from pya4a.objects import Stock
from pya4a.wording import listing

_SAME_LIKELIHOOD = 0.05
_BY_FLEET = ("qmodel", "vmodel")
_FLA4A_CLASSES = ("a4aFit", "a4aFitSA", "a4aFitMCMC")
_OF_STOCK = {"fmodel": "fMod", "srmodel": "srMod", "n1model": "n1Mod"}


def read_data(
    path: Path, wanted: str, decimal: str | None, name: str | None = None, *, as_sam: bool = False
) -> NamedObjects:
    """Read data of any format. A fit by SAM gives the data that it was given, with no estimates."""
    if not is_saved_fit(path):
        return read_named_objects(path, wanted, decimal, as_sam=as_sam)
    saved = read_saved_fit(path, name)
    with naming(path):
        return NamedObjects(path, {"stock": saved.stock(), "indices": saved.indices()})


def saved_by_pya4a(path: Path) -> Fit | Model[Fit] | None:
    """Return the one fit or the model that `save` wrote to a file, if it holds such."""
    if not path.is_file() or format_of_file(path) is not Format.NETCDF:
        return None
    saved = netcdf.load(path)
    if isinstance(saved, Fits):
        raise FileFormatError(f"{path} holds the fits of several iterations, units or areas.")
    return saved if isinstance(saved, Fit | Model) else None


def _fla4a_fits(path: Path) -> dict[str, RNode]:
    if not path.is_file() or format_of_file(path) is not Format.R:
        return {}
    return {name: n for name, n in read_nodes(path).items() if n.class_name in _FLA4A_CLASSES}


def refuse_fitted_catch(path: Path, stock: Stock) -> None:
    """Refuse a stock that was saved after `stock + fit`, as its catch is no longer the data."""
    for name, node in _fla4a_fits(path).items():
        fitted, given = read_fit(node, str(path)).catch_n.values, stock.catch_n.values
        if fitted.shape == given.shape and np.allclose(fitted, given, rtol=1e-9, atol=0):
            raise DataError(
                f"The stock in {path} has the catch at age that {name} fitted, as after "
                "stock + fit. Give a file with the stock as it was before that."
            )


def _fla4a_fit(path: Path) -> RNode | None:
    fits = _fla4a_fits(path)
    if len(fits) > 1:
        raise FileFormatError(f"{path} holds several fits by FLa4a: {listing(fits)}. Save one.")
    return next(iter(fits.values()), None)


def fla4a_formulas(path: Path) -> dict[str, Any] | None:
    """Return the formulas of the one a4aFit in an R file, as settings. None means it has none.

    Those that are written out in its call come first, because its `pars` may hold stand-ins for
    formulas that FLa4a cannot build.
    """
    fit = _fla4a_fit(path)
    if fit is None:
        return None
    with naming(path), reporting_damage("Its fit by FLa4a is damaged or incomplete ({})."):
        formulas: dict[str, RNode | list[RNode]] = {}
        if "pars" in fit.attributes:
            pars = fit.attributes["pars"].attributes
            formulas |= {name: pars["stkmodel"].attributes[s] for name, s in _OF_STOCK.items()}
            for name in _BY_FLEET:
                formulas[name] = [each.attributes["formula"] for each in pars[name].data]
        formulas |= _formulas_in_call(fit.attributes["call"])
        return {
            name: list(map(_text, each)) if isinstance(each, list) else _text(each)
            for name, each in formulas.items()
        }


def _formulas_in_call(call: RNode) -> dict[str, RNode | list[RNode]]:
    formulas: dict[str, RNode | list[RNode]] = {}
    for name, value in call.data[1:] if call.type == "language" else []:
        if name in _OF_STOCK and _is_call_of("~", value):
            formulas[name] = value
        elif name in _BY_FLEET and _is_call_of("list", value):
            items = [each for _, each in value.data[1:]]
            if all(_is_call_of("~", each) for each in items):
                formulas[name] = items
    return formulas


def _is_call_of(function: str, node: RNode) -> bool:
    return node.type == "language" and bool(node.data[0][1].data == function)


def _text(formula: RNode) -> str:
    return str(formula_text(formula))


def doubt_fla4a_refit(path: Path, refit: Fit) -> None:
    """Warn if the formulas of a file's a4aFit do not give its likelihood on its own data."""
    node = _fla4a_fit(path)
    if node is None:
        return
    saved = read_fit(node, str(path)).fit_summary.get("nlogl")
    if saved is not None and abs(saved.iloc[0] - refit.nlogl) > _SAME_LIKELIHOOD:
        warn(
            f"The fit in {path} has a negative log-likelihood of {saved.iloc[0]:.2f}, but its "
            f"formulas give {refit.nlogl:.2f}. It may have had other settings too, or have ended "
            "at another optimum."
        )
