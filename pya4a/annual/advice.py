"""The tables [reference_points] and [forecast] of an assessment file, and the advice from them."""

from collections.abc import Iterator
from contextlib import contextmanager
from inspect import signature
from typing import Any, NamedTuple

from pya4a.advice.agreed_points import POINTS, read_points
from pya4a.advice.basis import agreed, basis_of, not_negative
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.options import catch_options
from pya4a.advice.sam_method import sam_settings
from pya4a.advice.scenarios import advised_row
from pya4a.advice.status import computed_fmsy, has_no_msy
from pya4a.advice.table import Table
from pya4a.advice.targets import intermediate_targets
from pya4a.annual.keys import Keys
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError, DataWarning, collected, warn, within
from pya4a.management.completed_points import completed_points
from pya4a.management.stochastic_msy import StochasticMsy

ADVICE = "advice"
OF_THE_MODEL = "model"
_SIMULATION_KEYS = ("curves", "years", "recruitment_years", "f_cv", "f_phi", "draws", "seed")
_NOT_OF_FORECAST = ("source", "points", "fmsy", "btrigger", "blim")
_FORECAST_KEYS = [key for key in signature(catch_options).parameters if key not in _NOT_OF_FORECAST]


class Advice(NamedTuple):
    """The scenarios, the `label` of the row that is advised, and the points behind them."""

    scenarios: Table
    label: str | None
    points: dict[str, float]
    simulated: StochasticMsy | None


def forecast_settings(keys: Keys) -> dict[str, Any]:
    """Return the arguments of `catch_options`, with "advice". Check all that needs no fit."""
    for key in keys.values.keys() & POINTS.keys():
        raise DataError(f"{keys.full_name(key)} belongs in the table [reference_points].")
    settings = dict(keys.allow([*_FORECAST_KEYS, ADVICE]).values)
    keys.get(ADVICE, str)
    for key, least in (("draws", 1), ("seed", 0), ("replace_recruits", 0)):
        keys.whole(key, least=least)
    for key in settings.keys() & {"previous_tac", "previous_catch"}:
        not_negative(settings[key], keys.full_name(key))
    if isinstance(settings.get("recruitment_years"), str):
        keys.run_of("recruitment_years")
    with keys.about("years"):
        MeanYears.of(settings.get("years"))
    with keys.about("intermediate"):
        intermediate_targets(settings.get("intermediate"))
    with keys.about("method"):
        sam_settings(*(settings.get(key) for key in ("method", "base_year", "f_noise", "exact")))
    recruits = settings.get("recruitment")
    if isinstance(recruits, dict):  # TOML's keys are always text.
        if not all(year.isdecimal() for year in recruits):
            raise DataError(f"{keys.full_name('recruitment')} must have years as its names.")
        settings["recruitment"] = {int(year): value for year, value in recruits.items()}
    return settings


def check_points(keys: Keys) -> None:
    keys.allow([*POINTS, *_SIMULATION_KEYS])
    for key in keys.values.keys() & POINTS.keys():
        if (key, keys.values[key]) != ("fmsy", OF_THE_MODEL):
            agreed(keys.values[key], keys.full_name(key))
    is_simulated = "blim" in keys and "fmsy" not in keys
    for key in keys.values.keys() & set(_SIMULATION_KEYS):
        if not is_simulated:
            raise DataError(
                f"{keys.full_name(key)} is for simulated points, which need blim and no fmsy."
            )


@contextmanager
def _naming(keys: Keys) -> Iterator[None]:
    """Name the table in errors and warnings, since both tables have keys such as `years`."""
    with within(keys.name), collected(DataWarning) as doubts:
        yield
    for doubt in doubts:
        warn(f"[{keys.name}] {doubt}")


def points_of(keys: Keys, fit: Fit) -> tuple[dict[str, float], StochasticMsy | None]:
    """Return the reference points, and the simulation that gave any of them."""
    given = {key: value for key, value in keys.values.items() if key in POINTS}
    if given.get("fmsy") == OF_THE_MODEL:
        with keys.about("fmsy"):
            given["fmsy"] = _own_fmsy(fit)
    simulation = {key: value for key, value in keys.values.items() if key in _SIMULATION_KEYS}
    with _naming(keys):
        completed = completed_points(fit, read_points(given), simulation)
    points = {name: value for name, value in read_points(completed).items() if name in POINTS}
    return points, completed if isinstance(completed, StochasticMsy) else None


def _own_fmsy(fit: Fit) -> float:
    projection = basis_of(fit, None, 0, Assumptions()).projection
    fmsy, is_fmax, _ = computed_fmsy(projection)
    if is_fmax or has_no_msy(projection) or not fmsy > 0:
        raise DataError("This model has no Fmsy of its own. Give a number, or else only blim.")
    return fmsy


def advice_of(fit: Fit, point_keys: Keys, forecast_keys: Keys, last_advice: float | None) -> Advice:
    """Compute the scenarios. Their change in catch is from `last_advice`, unless one is given."""
    points, simulated = points_of(point_keys, fit)
    settings: dict[str, Any] = {"previous_catch": last_advice} | forecast_settings(forecast_keys)
    label = settings.pop(ADVICE, None)
    with _naming(forecast_keys):
        scenarios = catch_options(fit, points=points, **settings)
        return Advice(scenarios, advised_row(scenarios, label), points, simulated)
