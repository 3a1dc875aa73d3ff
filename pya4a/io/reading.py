"""Read a stock or indices from a file or a folder of any format, which its content decides."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pya4a.errors import DataError, warn
from pya4a.io.any_format import read_named_objects
from pya4a.io.files import PathLike, as_path, naming
from pya4a.io.formats import Format, format_of_file
from pya4a.io.named_objects import NamedObjects
from pya4a.io.sam.configuration import SamConfiguration
from pya4a.io.sam.saved_fit import is_saved_fit, read_saved_fit
from pya4a.io.sam.settings import sam_settings
from pya4a.models.a4a import A4aModel
from pya4a.models.integrated import IntegratedModel
from pya4a.objects import Index, Stock
from pya4a.objects.catches import totals_of
from pya4a.objects.coerce import Setting, Table
from pya4a.wording import suggestion


def read_stock(
    path: PathLike,
    *,
    name: str | None = None,
    decimal: str | None = None,
    **settings: Table | Setting,
) -> Stock:
    """Read a stock from R's files, Lowestoft or SAM files, CSV, Excel, VPA-2BOX or netCDF.

    Parameters
    ----------
    path
        A file or a folder. Its content decides the format.
    name
        The object to take, from a file that holds several stocks.
    decimal
        "." or ",", for a text file whose numbers leave the decimal mark open.
    **settings
        What the files lack or should not decide, as for `Stock.replace`: `minfbar`, `maxfbar`,
        `plusgroup`, `m` or any other slot.

    Returns
    -------
    Stock
        The stock. A `DataWarning` names whatever was left out or assumed.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("catch_n.csv").write_text("age,2001,2002\\n1,10,12\\n2+,5,6")
    >>> pya4a.read_stock("catch_n.csv", m=0.2, minfbar=1, maxfbar=2).plusgroup
    2
    """
    stock = read_named_objects(path, "stock", decimal).stock(name)
    return with_stock_settings(stock, path, settings)


def read_indices(
    path: PathLike,
    *,
    name: str | None = None,
    decimal: str | None = None,
    **settings: Table | Setting,
) -> dict[str, Index]:
    """Read indices of abundance, from any format that `read_stock` reads.

    Parameters
    ----------
    path
        A file or a folder. Its content decides the format.
    name
        The object to take, from a file that holds several sets of indices.
    decimal
        "." or ",", for a text file whose numbers leave the decimal mark open.
    **settings
        What the files lack, as for `Index.replace`: `startf`, `endf`, `kind` or `ages`. Each is
        one value for all the indices, or a dict by name.

    Returns
    -------
    dict of str to Index
        The indices by name, in the order of the file.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("index_trawl.csv").write_text("year,value\\n2001,120\\n2002,95")
    >>> pya4a.read_indices("index_trawl.csv", startf=0.5)["trawl"].years
    [2001, 2002]
    """
    return chosen_indices(read_named_objects(path, "indices", decimal), name, settings)


def read_sam(
    folder: PathLike, *, conf: PathLike | None = None, name: str | None = None, **settings: object
) -> A4aModel:
    """Read a fit that SAM saved, or SAM's data files, as the a4a model that equals it.

    Parameters
    ----------
    folder
        An .RData or .rds file that holds the result of `sam.fit`. The model then has that fit's
        data, weights, configuration and map, but not its estimates. Or else the folder of cn.dat,
        survey.dat and the other data files.
    conf
        SAM's configuration file, or a saved fit whose configuration is to be used for these data.
        For a folder, the default is a model.cfg in it, or in a folder "conf" beside it. Without
        one, the configuration is SAM's default.
    name
        The fit to take, from a file that holds several.
    **settings
        Any arguments of `sca`, in place of those that the configuration gives.

    Returns
    -------
    A4aModel
        Printing it shows the translation. What pya4a cannot express is a `DataError`.

    Examples
    --------
    >>> pya4a.write_stock(stock, "hake", format="sam")
    >>> pya4a.write_indices(indices, "hake/survey.dat")
    >>> pya4a.read_sam("hake").formulas["fmodel"]
    '~rw(year, by = pmin(age, 14), cor = "ar1")'
    """
    path = as_path(folder)
    conf_path = None if conf is None else as_path(conf)
    if is_saved_fit(path, alone=False):
        model = _model_of_saved_fit(path, conf_path, name)
    else:
        model = _model_of_sam_files(path, conf_path, name)
    return model.update(**settings) if settings else model


def _model_of_saved_fit(path: Path, conf_path: Path | None, name: str | None) -> A4aModel:
    saved = read_saved_fit(path, name)
    with naming(path):
        configuration = saved.configuration()
        if configuration.refusals:  # Not all its data can be read, so name any other faults now.
            configuration.refuse_unsupported()
            configuration.raise_refusals()
        stock, indices = saved.stock(), saved.indices()
    if conf_path:
        attached = {"weights": configuration.weights, "correlations": configuration.correlations}
        configuration = replace(sam_configuration(conf_path, None), **attached)  # type: ignore[arg-type]
    with naming(conf_path or path):
        settings: dict[str, Any] = sam_settings(configuration, stock, indices)
    model = A4aModel(**settings)
    count = len(model.objective.lower)
    if conf_path is None and saved.parameter_count not in (None, count):
        warn(
            f"SAM estimated {saved.parameter_count} parameters, and this model has {count}. That "
            "is harmless if the difference is of keys that no data use. Compare the two fits."
        )
    return model


def _model_of_sam_files(path: Path, conf_path: Path | None, name: str | None) -> A4aModel:
    found = read_named_objects(path, as_sam=True)
    if conf_path is None:
        conf_path = find_sam_configuration(path)
        if conf_path:
            warn(f"The configuration is {conf_path}.")
        else:
            warn(f"{path} has no model.cfg, so SAM's default is used.")
    for tags in sorted(path.glob("tag*.dat")):
        warn(f"{tags} is not read, since pya4a has no model of tags.")
    stock, indices = found.stock(), dict(found.indices())
    configuration = sam_configuration(conf_path, name) if conf_path else SamConfiguration()
    with naming(conf_path or path):
        settings: dict[str, Any] = sam_settings(configuration, stock, indices)
    return A4aModel(**settings)


def _is_r_file(path: Path) -> bool:
    return path.is_file() and format_of_file(path) is Format.R


def sam_configuration(path: Path, name: str | None) -> SamConfiguration:
    saved = read_saved_fit(path, name) if _is_r_file(path) else None
    with naming(path):
        return saved.configuration() if saved else SamConfiguration.from_text(path)


def find_sam_configuration(folder: Path) -> Path | None:
    """Look for model.cfg where SAM's users keep it."""
    places = (folder / "model.cfg", folder / "../conf/model.cfg")
    return next((path for path in places if path.is_file()), None)


def read_vpa2box(path: PathLike, **settings: object) -> IntegratedModel:
    """Read a VPA-2BOX data file as an integrated model.

    Parameters
    ----------
    path
        The data file.
    **settings
        Settings of `IntegratedModel`. The file has no natural mortality, so give `m` or `log_m`.

    Returns
    -------
    IntegratedModel
        The model, which estimates each index's selectivity from its partial catches.

    Examples
    --------
    >>> from pathlib import Path
    >>> lines = ["2001 2003", "1 2 2 2", "1", "6", "0 1", "'Tuna'"]  # years, ages, maturity
    >>> lines += ["2001 10 5", "2002 12 6", "2003 11 4", "-1"]  # the catch at age
    >>> lines += ["1 1 1 1 -1 1 2 'Trap'", "-1", "1 2001 3 0.2", "1 2002 4 0.2", "-1"]  # an index
    >>> lines += ["-1", "-1", "2001 0.5 1", "2002 0.5 1", "2003 0.5 1", "-1"]  # the weights at age
    >>> _ = Path("tuna.d1").write_text("\\n".join(lines))
    >>> "Trap" in [fleet.name for fleet in pya4a.read_vpa2box("tuna.d1", m=0.2).fleets]
    True
    """
    found = read_named_objects(path)
    return IntegratedModel.from_stock(found.stock(), found.indices(), **settings)


def with_stock_settings(
    stock: Stock, path: PathLike, settings: Mapping[str, Table | Setting]
) -> Stock:
    """Apply the user's settings to a stock that was read, and warn if it has no Fbar ages."""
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
    found: NamedObjects, name: str | None, settings: Mapping[str, Table | Setting]
) -> dict[str, Index]:
    """Choose the indices, apply the user's settings, and warn of what is still only assumed."""
    indices = dict(found.indices(name))
    changes: dict[str, dict[str, Table | Setting]] = {name: {} for name in indices}
    for key, setting in settings.items():
        if not isinstance(setting, Mapping) or key == "units":
            setting = dict.fromkeys(indices, setting)
        for name, value in setting.items():
            if name not in indices:
                hint = suggestion(name, indices)
                raise DataError(f"{key} names '{name}', which is not here. {hint}")
            changes[name][key] = value
    for name, own in changes.items():
        doubt = found.doubt_about_kind(name)
        if doubt and "kind" not in own:
            warn(doubt)
        if "startf" in own:
            own.setdefault("endf", own["startf"])
        if own:
            indices[name] = indices[name].replace(**own)
    return indices
