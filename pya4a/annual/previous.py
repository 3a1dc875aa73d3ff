"""The table [previous] of an assessment file: last year's fit, settings and advice."""

from pathlib import Path
from typing import Any, NamedTuple, cast

from pya4a.advice.basis import not_negative
from pya4a.advice.table import Table
from pya4a.analysis.advice_change import advice_change
from pya4a.annual.advice import Advice, advice_of, check_points, forecast_settings
from pya4a.annual.inputs import STOCK_KEYS
from pya4a.annual.keys import Keys
from pya4a.annual.model import model_of
from pya4a.annual.record import RECORD, checksum, read_record
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, fit_quietly
from pya4a.errors import DataError, DataWarning, collected, warn, within
from pya4a.io.reading import read_sam
from pya4a.io.sam.saved_fit import is_saved_fit
from pya4a.io.saved_models import (
    doubt_fla4a_refit,
    fla4a_formulas,
    read_data,
    refuse_fitted_catch,
    saved_by_pya4a,
)
from pya4a.models.a4a import A4aModel

_SETTINGS = ("forecast", "reference_points")


class LastYear(NamedTuple):
    """Last year's fit, with its tables of settings where they are known, and its advised catch."""

    fit: Fit | None
    settings: dict[str, Keys]
    published: float | None


def last_year(keys: Keys) -> LastYear:
    """Find last year's fit and settings. Each key within [previous] takes precedence."""
    keys.allow(["fit", "file", "advice", *_SETTINGS])
    published = keys.values.get("advice")
    if published is not None:
        published = not_negative(published, keys.full_name("advice"))
    given = {name: keys.table(name) for name in _SETTINGS if name in keys}
    sources = [key for key in ("fit", "file") if key in keys]
    if len(sources) > 1 or (given and not sources):
        raise DataError(f"Give one of {keys.full_name('fit')} and {keys.full_name('file')}.")
    if not sources:
        return LastYear(None, {}, published)

    [source] = sources
    path = cast(Path, keys.path(source))
    with keys.about(source), collected(DataWarning):  # These would be about last year's data.
        fit, values = _from_saved_fit(path) if source == "fit" else _from_file(path)
        if not fit.converged:
            raise DataError(f"That fit did not converge: {'; '.join(fit.problems)}.")
    doubt_fla4a_refit(path, fit)
    for name, table in given.items():
        values[name] = {**values.get(name, {}), **table.values}
    settings = {name: Keys(values[name], keys.full_name(name), keys.folder) for name in values}
    if "forecast" in settings:
        forecast_settings(settings["forecast"])
    if "reference_points" in settings:
        check_points(settings["reference_points"])
    return LastYear(fit, settings, published)


def _from_saved_fit(path: Path) -> tuple[Fit, dict[str, Any]]:
    """Return the fit, and the tables of settings that the record of its run has, if any."""
    saved = saved_by_pya4a(path)
    if not isinstance(saved, Fit):
        return fit_quietly(saved or _peers_model(path)), {}
    if path.name != "fit.nc" or not path.with_name(RECORD).exists():
        return saved, {}
    record = read_record(path.with_name(RECORD), is_input=True)
    if record["written"].get("model/fit.nc") != checksum(path) or not record.get("advice"):
        return saved, {}
    return saved, {name: record[name] for name in _SETTINGS}


def _from_file(path: Path) -> tuple[Fit, dict[str, Any]]:
    """Fit the model of last year's assessment file again."""
    keys = Keys.of_file(path)
    model = model_of(keys.table("model"), keys.table("stock").allow(STOCK_KEYS))
    return fit_quietly(model), {name: keys.table(name).values for name in _SETTINGS}


def _peers_model(path: Path) -> Model[Fit]:
    if is_saved_fit(path, alone=False):
        return read_sam(path)
    formulas = fla4a_formulas(path)
    if formulas is None:
        raise DataError(f"{path} holds no fit by pya4a, SAM or FLa4a.")
    found = read_data(path, "both", None)
    refuse_fitted_catch(path, found.stock())
    return A4aModel(found.stock(), found.indices(), **formulas)


class LastAdvice(NamedTuple):
    """Last year's advised catch, with the settings of `advice_change` that gave it."""

    catch: float | None
    settings: dict[str, Any] | None


def last_advice(previous: LastYear, point_keys: Keys, forecast_keys: Keys) -> LastAdvice:
    """Compute last year's advice again. Settings that are not known are taken to be this year's."""
    if previous.fit is None:
        return LastAdvice(previous.published, None)
    own = {"forecast": forecast_keys, "reference_points": point_keys}
    unknown = [name for name in _SETTINGS if name not in previous.settings]
    tables = {
        name: Keys(keys.values, f"previous.{name}", keys.folder) for name, keys in own.items()
    }
    tables |= previous.settings
    with collected(DataWarning):
        advice = advice_of(previous.fit, tables["reference_points"], tables["forecast"], None)
    if advice.label is None:
        warn("Last year's settings have no reference points, so its advice is not explained.")
        return LastAdvice(previous.published, None)
    if unknown:
        names = " and ".join(f"[previous.{name}]" for name in unknown)
        warn(
            f"The file has no {names}, so last year's advice is computed with this year's "
            "settings. It may differ from the one that was given, which previous.advice can state."
        )
    catch = previous.published
    if catch is None and not unknown:
        catch = float(advice.scenarios.catch[advice.label])
    return LastAdvice(catch, _settings(tables["forecast"], advice))


def _settings(forecast_keys: Keys, advice: Advice) -> dict[str, Any]:
    return forecast_settings(forecast_keys) | {"points": advice.points}


def steps_since(
    previous: LastYear, last: LastAdvice, fit: Fit, forecast_keys: Keys, advice: Advice
) -> Table | None:
    """Explain the change in the advice, if both years have any."""
    if previous.fit is None or last.settings is None or advice.label is None:
        return None
    with within("previous"):
        return advice_change(
            previous.fit,
            fit,
            settings=_settings(forecast_keys, advice),
            previous_settings=last.settings,
            published=previous.published,
        )


def doubt_no_new_year(previous: LastYear, model: Model[Fit], stock_keys: Keys) -> None:
    """Warn if the data end where last year's did, as when a key was left in from last year."""
    end = model.assessed_years[-1]
    if previous.fit is not None and previous.fit.model.assessed_years[-1] == end:
        cause = "last_year" if "last_year" in stock_keys else "data"
        warn(
            f"Last year's fit ends in {end} too, so no year was added and the advice is for the "
            f"same year. Check {stock_keys.full_name(cause)}."
        )
