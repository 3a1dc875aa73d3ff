"""Read the data and the model of a fit that pya4a, SAM or FLa4a saved."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.errors import FileFormatError
from pya4a.io import netcdf
from pya4a.io.any_format import read_named_objects
from pya4a.io.files import naming, reporting_damage
from pya4a.io.formats import Format, format_of_file
from pya4a.io.named_objects import NamedObjects
from pya4a.io.r.files import read_nodes
from pya4a.io.r.formulas import formula_text
from pya4a.io.r.nodes import RNode
from pya4a.io.sam.saved_fit import is_saved_fit, read_saved_fit
from pya4a.wording import listing

_FLA4A_CLASSES = ("a4aFitSA", "a4aFitMCMC")
_STOCK_FORMULAS = {"fmodel": "fMod", "srmodel": "srMod", "n1model": "n1Mod"}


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


def fla4a_formulas(path: Path) -> dict[str, Any] | None:
    """Return the formulas of the one a4aFitSA in an R file, as settings. None means it has none."""
    if not path.is_file() or format_of_file(path) is not Format.R:
        return None
    fits = {name: n for name, n in read_nodes(path).items() if n.class_name in _FLA4A_CLASSES}
    if len(fits) > 1:
        raise FileFormatError(f"{path} holds several fits by FLa4a: {listing(fits)}. Save one.")
    if not fits:
        return None
    [fit] = fits.values()
    with naming(path), reporting_damage("Its fit by FLa4a is damaged or incomplete ({})."):
        pars = fit.attributes["pars"].attributes
        of_stock = pars["stkmodel"].attributes
        settings: dict[str, Any] = {
            name: str(formula_text(of_stock[slot])) for name, slot in _STOCK_FORMULAS.items()
        }
        return settings | {name: list(_formulas_of(pars[name])) for name in ("qmodel", "vmodel")}


def _formulas_of(submodels: RNode) -> Iterator[str]:
    for submodel in submodels.data:
        yield str(formula_text(submodel.attributes["formula"]))
