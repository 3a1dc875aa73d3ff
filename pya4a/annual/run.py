"""`run`: do all of a year's work that an assessment file describes."""

import sys
import time
from pathlib import Path
from typing import Any

from pya4a.advice.summary import summary_table
from pya4a.analysis.checks import check
from pya4a.analysis.input_checks import check_inputs
from pya4a.analysis.leave_one_out import LeaveOneOut, leave_one_out
from pya4a.annual.advice import advice_of, check_points, forecast_settings
from pya4a.annual.inputs import STOCK_KEYS
from pya4a.annual.keys import Keys
from pya4a.annual.model import model_of
from pya4a.annual.outcome import Outcome
from pya4a.annual.output import check_folder, write_output
from pya4a.annual.previous import LastYear, doubt_no_new_year, last_advice, last_year, steps_since
from pya4a.assessment.abilities import CanAdvise, CanDropIndex, has_ability
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import fit_quietly
from pya4a.errors import DataError, DataWarning, FitWarning, collected, within
from pya4a.inference.batch import Executor
from pya4a.io.files import PathLike, as_path, protecting_inputs
from pya4a.io.sag import STOCK_FACTS
from pya4a.objects import Stock

FILE_NAME = "assessment.toml"
_TABLES = ("stock", "model", "checks", "reference_points", "forecast", "previous", "sag")
_SWITCHES = {"hold_k": False, "second_opinion": True, "leave_one_out": True}


def run(
    file: PathLike = FILE_NAME,
    *,
    out: PathLike | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Outcome:
    """Fit, check, advise and report, as an assessment file describes.

    It writes the folders data, model, output and report. They replace the earlier run's files all
    together, or not at all. A fit that fails has a report, but no advice and no tables of output.

    Parameters
    ----------
    file
        The file that `init` wrote, or the folder that holds it as assessment.toml.
    out
        Where to put the four folders. By default they go beside the file.
    executor
        Where to run the refits: a number of processes, an executor or a Dask client.
    progress
        Whether to print a line as each stage starts.

    Returns
    -------
    Outcome
        The `fit`, its `checks`, the advised catch as `advice`, the `scenarios`, the `summary`, and
        the `change` since last year. Printing it gives the advice, and whatever is in doubt.

    Examples
    --------
    >>> outcome = pya4a.run(pya4a.datasets.example_file(), out="example", progress=False)
    >>> outcome.basis, outcome.checks.passed
    ('MSY approach', True)
    """
    path = as_path(file)
    if path.is_dir():
        path /= FILE_NAME
    if not path.exists():
        raise DataError(f"There is no {path}. To write one, use `pya4a init` on your data.")
    folder = path.parent if out is None else as_path(out)
    with protecting_inputs():
        keys = Keys.of_file(path)
        stages = _Stages(progress)
        with within(str(path)):
            outcome = _assessed(_checked(keys), folder, executor, stages)
        stages.start("Writing the tables and the report")
        write_output(outcome, keys)
    return outcome


class _Stages:
    """Prints each stage as it starts, with the time so far."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown, self._start = is_shown, time.monotonic()

    def start(self, stage: str) -> None:
        if self._is_shown:
            print(f"{time.monotonic() - self._start:4.0f} s  {stage}", file=sys.stderr, flush=True)


def _checked(keys: Keys) -> Keys:
    """Refuse whatever is wrong with the file that can be seen before the data are read."""
    keys.allow(_TABLES)
    stock = keys.table("stock").allow(STOCK_KEYS)
    for key in ("code", "name"):
        stock.get(key, str)
    checks = keys.table("checks").allow(["peels", *_SWITCHES])
    checks.whole("peels", least=1)
    for key in _SWITCHES:
        checks.get(key, bool)
    check_points(keys.table("reference_points"))
    forecast_settings(keys.table("forecast"))
    sag = keys.table("sag").allow(STOCK_FACTS)
    for key, value in sag.values.items():
        if not isinstance(value, str | int | float):
            raise DataError(f"{sag.full_name(key)} must be a number, or text in quotes.")
    return keys


def _assessed(keys: Keys, folder: Path, executor: Executor | None, stages: _Stages) -> Outcome:
    stock_keys, check_keys = keys.table("stock"), keys.table("checks")
    switches = _SWITCHES | check_keys.values
    with collected(DataWarning) as notes:
        stages.start("Reading the data")
        model = model_of(keys.table("model"), stock_keys)
        previous = last_year(keys.table("previous"))
        doubt_no_new_year(previous, model, stock_keys)
    check_folder(folder, [*stock_keys.paths("data"), *stock_keys.paths("indices")])

    with collected(DataWarning, FitWarning):  # Each result keeps what these say.
        stages.start("Fitting the model")
        fit = fit_quietly(model, executor=executor)
        advice = {}
        if fit.converged and has_ability(fit, CanAdvise):
            advice = _advised(keys, fit, previous, notes, stages)
        stages.start("Checking the fit")
        checks = check(
            fit,
            peels=check_keys.whole("peels") or 5,
            hold_k=switches["hold_k"],
            second_opinion=switches["second_opinion"],
            executor=executor,
        )
        without_indices = _without_each_index(fit, executor) if switches["leave_one_out"] else None
    outcome = Outcome(
        fit=fit,
        summary=summary_table(fit, advice.get("scenarios")),
        checks=checks,
        folder=folder,
        notes=list(dict.fromkeys([*notes, *model.notes])),
        leave_one_out=without_indices,
        previous=previous.fit,
        **advice,
    )
    stock = getattr(model, "stock", None)
    if isinstance(stock, Stock):
        earlier = previous.fit if previous.fit and type(previous.fit.model) is type(model) else None
        outcome.input_checks = check_inputs(stock, getattr(model, "indices", {}), previous=earlier)
    return outcome


def _advised(
    keys: Keys, fit: Fit, previous: LastYear, notes: list[str], stages: _Stages
) -> dict[str, Any]:
    """Return the fields of the outcome that hold the advice, and add to its `notes`."""
    point_keys, forecast_keys = keys.table("reference_points"), keys.table("forecast")
    stages.start("Forecasting")
    with collected(DataWarning) as about_last_year:
        last = last_advice(previous, point_keys, forecast_keys)
    with collected(DataWarning) as doubts:
        advice = advice_of(fit, point_keys, forecast_keys, last.catch)
    notes += about_last_year + doubts
    if previous.fit is not None:
        stages.start("Explaining the change in the advice")
    return {
        "basis": advice.label,
        "scenarios": advice.scenarios,
        "points": advice.points,
        "stochastic_msy": advice.simulated,
        "change": steps_since(previous, last, fit, forecast_keys, advice),
    }


def _without_each_index(fit: Fit, executor: Executor | None) -> LeaveOneOut | None:
    has_several = len(fit.model.index_names) > 1
    if not (fit.converged and has_several and has_ability(fit.model, CanDropIndex)):
        return None
    return leave_one_out(fit, executor=executor)
