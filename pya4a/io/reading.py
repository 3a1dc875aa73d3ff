"""Read a stock or indices from a file or a folder of any format, which its content decides."""

from collections.abc import Mapping
from typing import Any

from pya4a.errors import DataError, warn
from pya4a.io.files import PathLike
from pya4a.io.gathering import read_named_objects
from pya4a.io.named_objects import NamedObjects
from pya4a.models.integrated import IntegratedModel
from pya4a.objects import Index, Stock
from pya4a.objects.catches import totals_of
from pya4a.wording import suggestion


def read_stock(
    path: PathLike, *, name: str | None = None, decimal: str | None = None, **settings: Any
) -> Stock:
    """Read a stock from R's files, Lowestoft or SAM files, CSV, Excel, VPA-2BOX or netCDF.

    Args:
        path: A file or a folder.
        name: The R object to take, where there are several.
        decimal: "." or ",", where a text file's numbers leave that open.
        **settings: What the files lack or should not decide, as for `Stock.replace`:
            `minfbar`, `maxfbar`, `plusgroup`, `m` or any other slot.
    """
    return with_stock_settings(
        read_named_objects(path, "stock", decimal).stock(name), path, settings
    )


def read_indices(
    path: PathLike, *, name: str | None = None, decimal: str | None = None, **settings: Any
) -> dict[str, Index]:
    """Read indices, by name and in order, from any format that `read_stock` reads.

    `settings` are what the files lack, as for `Index.replace`: `startf`, `endf`, `kind` or `ages`.
    Each is one value for all the indices, or a dict by name.
    """
    return chosen_indices(read_named_objects(path, "indices", decimal), name, settings)


def read_vpa2box(path: PathLike, **settings: Any) -> IntegratedModel:
    """A VPA-2BOX file as an integrated model. It has no M, so give `m` or `log_m`.

    Each index's selectivity is estimated from its partial catches. `settings` are the model's.
    """
    contents = read_named_objects(path)
    return IntegratedModel.from_stock(contents.stock(), contents.indices(), **settings)


def with_stock_settings(stock: Stock, path: PathLike, settings: Mapping[str, Any]) -> Stock:
    if settings:
        empty = [slot for slot, quant in stock.slots.items() if quant.empty]
        stock = stock.replace(**settings)
        if stock.slots.keys() & settings.keys():  # new weights may complete the totals
            stock = stock.with_slots(totals_of(stock.slots, empty))
    warn_of_no_fbar(stock, path)
    return stock


def warn_of_no_fbar(stock: Stock, path: PathLike) -> None:
    if stock.minfbar is None or stock.maxfbar is None:
        warn(f"{path} gives no Fbar ages, so Fbar is over all ages. Give minfbar and maxfbar.")


def chosen_indices(
    contents: NamedObjects, name: str | None, settings: Mapping[str, Any]
) -> dict[str, Index]:
    """Choose the indices, apply the user's settings, and warn of what is still only assumed."""
    indices = dict(contents.indices(name))
    changes: dict[str, dict[str, Any]] = {name: {} for name in indices}
    for key, setting in settings.items():
        by_name = (
            setting
            if isinstance(setting, Mapping) and key != "units"
            else dict.fromkeys(indices, setting)
        )
        for name, value in by_name.items():
            if name not in indices:
                raise DataError(
                    f"{key} names '{name}', which is not here. {suggestion(name, indices)}"
                )
            changes[name][key] = value
    for name, own in changes.items():
        if "kind" not in own and (doubt := contents.doubt_about_kind(name)):
            warn(doubt)
        if "startf" in own and "endf" not in own:
            own["endf"] = own["startf"]
        if own:
            indices[name] = indices[name].replace(**own)
    return indices
