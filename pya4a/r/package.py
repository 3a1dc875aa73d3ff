"""The Python side of the R package. It needs no rpy2, as R's reticulate calls it.

Every argument and result is an R object in R's serialised form. A fit takes two calls of a `Job`:
`fit` answers with the designs that R's `predict` will build, and `result` takes R's own versions of
them, so as to give the coefficients of those columns.
"""

import functools
import inspect
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pya4a.arguments import count, generator
from pya4a.assessment.draws import Draws, Samples, draw
from pya4a.assessment.fits import Fits
from pya4a.errors import DataError, Error, collected, diverted, warn
from pya4a.inference.threads import one_thread
from pya4a.io.r import convert, fits, nodes, parser, writer
from pya4a.io.r.formulas import formula_node
from pya4a.io.r.nodes import NULL, RNode, character
from pya4a.io.r.pars import NoParsError, Pars, RDesign
from pya4a.models.a4a import A4aFit, A4aModel, sca
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.simulation.state_space import StateSpaceSimulator
from pya4a.objects import Index, Stock
from pya4a.wording import listing, suggestion

PROTOCOL = 1  # The R package checks this. Raise it in both when what they exchange changes.
_CHAINS = 4
_MIN_DRAWS_PER_CHAIN = 500
_SEARCH_SETTINGS = ("executor", "method")
_WHOLE_NUMBER_SETTINGS = ("starts", "seed", "executor")
_LIST_SETTINGS = ("sd", "closed_years", "unfished", "plus_groups", "at_spawning", "catch_totals")
_SUMMARY_ROWS = ("nopar", "nlogl", "maxgrad", "nobs", "gcv", "convergence", "accrate")


class Job:
    """One call of the R package's `sca`. `sample` is `pya4a.sample`, which is a layer above."""

    def __init__(self, sample: Callable[..., Samples]) -> None:
        self._sample = sample
        self._pars: Pars | None = None
        self._draws: Draws | None = None
        self._messages: list[str] = []

    def fit(self, stock: bytes, indices: bytes, settings: bytes, control: bytes) -> bytearray:
        """Fit the model, and answer with the formulas and variables of the designs to build."""
        return self._answer(
            lambda: self._fit(bytes(stock), bytes(indices), bytes(settings), bytes(control))
        )

    def result(self, designs: bytes) -> bytearray:
        """Take a matrix for each design that R could build, and answer with the fit."""
        return self._answer(lambda: self._result(bytes(designs)))

    def _answer(self, task: Callable[[], RNode]) -> bytearray:
        self._messages = []
        return answer(task, self._messages)

    def _fit(self, r_stock: bytes, r_indices: bytes, r_settings: bytes, r_control: bytes) -> RNode:
        model, search = _model_and_search(r_stock, r_indices, r_settings)
        control = read_object(r_control)
        fit_type = control["fit"]  # This is FLa4a's "assessment", "MP" or "MCMC".
        fleets = [CATCH, *model.indices]
        centred = _centred_fleets(control["center"], fleets)
        if fit_type == "MCMC" and model.replicates:
            raise DataError('fit="MCMC" needs data with one iteration, unit and area.')

        fit = model.fit(**search)
        if centred != fleets:
            _warn_of_centring(fit)
        if control["verbose"]:
            self._messages.append(str(fit.summary()))

        if fit_type == "MCMC":
            assert isinstance(fit, A4aFit)
            node = self._mcmc_fit_node(fit, control["draws"], control["seed"])
        else:
            node = fits.plain_fit_node(fit, hide_failed=fit_type != "MP")
        if isinstance(fit, A4aFit) and len(fit.optima) > 1:
            node = node.having(optima=_optima_node(fit))
        self._fit_without_pars = node

        no_requests = RNode("list", [])
        if fit_type == "MP":
            return no_requests
        try:
            with np.errstate(all="ignore"):
                self._pars = Pars(fit, centred, hide_failed=True)
        except NoParsError as reason:
            warn(fits.without_pars(reason))
            return no_requests
        return _design_requests(self._pars)

    def _mcmc_fit_node(self, fit: A4aFit, wanted_draws: float, seed: float) -> RNode:
        """Run chains that are long enough to be judged, and thin them to the draws wanted."""
        kept = count(wanted_draws, "The number of draws to keep, mcmc / mcsave,")
        length = max(_MIN_DRAWS_PER_CHAIN, math.ceil(kept / _CHAINS))
        samples = self._sample(fit, draws=length, chains=_CHAINS, seed=count(seed, "mcseed", 0))
        self._draws = draw(fit, kept, generator(0), samples)
        statistics = {
            "nopar": fit.nopar,
            "nobs": fit.nobs,
            "accrate": float(samples.sample_stats["mean_tree_accept"].mean()),
        }
        summary = np.array([[statistics.get(row, math.nan)] for row in _SUMMARY_ROWS])
        node = fits.plain_fit_node(fit, draws=self._draws)
        return node.having(fitSumm=nodes.array(summary, {"": _SUMMARY_ROWS, "iters": [1]}))

    def _result(self, r_designs: bytes) -> RNode:
        if self._pars is None:
            return self._fit_without_pars
        designs = _read_designs(r_designs)
        coordinates = self._draws.coordinates if self._draws else None
        try:
            with one_thread(), np.errstate(all="ignore"):
                pars = self._pars.node(designs, coordinates)
        except NoParsError as reason:
            warn(fits.without_pars(reason))
            return self._fit_without_pars
        self._messages += self._pars.notes
        r_class = "a4aFitMCMC" if self._draws else "a4aFitSA"
        return fits.with_pars(self._fit_without_pars, pars, r_class)


def answer(task: Callable[[], RNode], messages: list[str]) -> bytearray:
    """Run a task. Answer with its value or its error, its warnings, and the `messages` it adds."""
    value = NULL
    failure = NULL
    with _all_warnings() as raised:
        try:
            value = task()
        except Error as error:
            failure = character(type(error).__name__, str(error))
    warning_nodes = [character(category, text) for category, text in dict.fromkeys(raised)]
    parts = {
        "value": value,
        "error": failure,
        "warnings": RNode("list", warning_nodes),
        "messages": character(*messages),
    }
    return bytearray(writer.serialise(nodes.named_list(parts)))


@functools.lru_cache(maxsize=4)
def fitted_again(r_stock: bytes, r_indices: bytes, r_settings: bytes) -> A4aFit | Fits[A4aFit]:
    """Repeat a call of `sca` from its arguments, which the R fit keeps."""
    with collected(Warning):  # The first call gave these.
        model, search = _model_and_search(r_stock, r_indices, r_settings)
        return model.fit(**search)


def _model_and_search(
    r_stock: bytes, r_indices: bytes, r_settings: bytes
) -> tuple[A4aModel, dict[str, Any]]:
    stock, indices = _read_data(r_stock, r_indices)
    settings = _read_settings(r_settings, list(indices))
    search = {name: settings.pop(name) for name in _SEARCH_SETTINGS if name in settings}
    return A4aModel(stock, indices, **settings), search


def _optima_node(fit: A4aFit) -> RNode:
    """Return the numeric columns of a fit's table of optima, as an R matrix."""
    table = fit.optima.select_dtypes(["number", "bool"])
    labels: dict[str, Any] = {"optimum": range(1, len(table) + 1), "": table.columns}
    return nodes.array(np.array(table, float), labels)


def _design_requests(pars: Pars) -> RNode:
    """List the formula and the variables of each design that R is to build."""
    requests = {}
    for label, (formula, variables) in pars.requests().items():
        grid = {name: nodes.numeric(values, "integer") for name, values in variables.items()}
        request = {"formula": formula_node(formula), "variables": nodes.named_list(grid)}
        requests[label] = nodes.named_list(request)
    return nodes.named_list(requests)


def _read_designs(serialised: bytes) -> dict[str, RDesign]:
    """Read R's named list of design matrices. R stores a matrix column by column."""
    matrices = _parsed(serialised)
    designs = {}
    for label, matrix in zip(matrices.strings("names"), matrices.data, strict=True):
        column_names = matrix.attributes["dimnames"].data[1].data
        designs[str(label)] = RDesign(matrix.data.reshape(len(column_names), -1).T, column_names)
    return designs


@contextmanager
def _all_warnings() -> Iterator[list[tuple[str, str]]]:
    """Gather the class and text of pya4a's warnings, and of those that Python would print."""
    raised: list[tuple[str, str]] = []

    def keep(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text_for_r = str(message).replace("fit.optima", 'attr(fit, "optima")')
        raised.append((category.__name__, text_for_r))

    # R runs one call at a time, so no other thread is using this hook.
    usual = warnings.showwarning
    warnings.showwarning = keep
    try:
        with diverted(keep, Warning):
            yield raised
    finally:
        warnings.showwarning = usual


def _parsed(serialised: bytes) -> RNode:
    node = parser.parse(serialised)
    assert isinstance(node, RNode)
    return node


def read_object(serialised: bytes) -> Any:
    found, skipped = convert.from_parsed(_parsed(serialised))
    if skipped:
        names = (name.removeprefix("object$") for name in skipped)
        raise DataError(f"pya4a cannot use {listing(names)}.")
    return found


@functools.lru_cache(maxsize=4)
def _read_cached(serialised: bytes) -> tuple[object, list[str]]:
    """Read data and keep their warnings. A script tends to fit many models to the same data."""
    with collected(Warning) as raised:
        return read_object(serialised), raised


def _read_data(r_stock: bytes, r_indices: bytes) -> tuple[Stock, dict[str, Index]]:
    stock, stock_warnings = _read_cached(r_stock)
    indices, index_warnings = _read_cached(r_indices)
    for message in stock_warnings + index_warnings:
        warn(message)
    if isinstance(indices, Index):
        indices = {"IND": indices}  # This is FLa4a's name for an index that is given alone.
    if not isinstance(stock, Stock):
        raise DataError("stock must be an FLStock.")
    if not isinstance(indices, dict) or not all(isinstance(i, Index) for i in indices.values()):
        raise DataError("indices must be an FLIndex or an FLIndices.")
    return stock, dict(indices)


def _read_settings(serialised: bytes, index_names: list[str]) -> dict[str, Any]:
    """Read R's list of arguments for `sca`, and give each the type that Python's `sca` takes."""
    settings = dict(read_object(serialised) or {})
    known = list(inspect.signature(sca).parameters)[2:]  # The first two are the data.
    for name in settings:
        if name not in known:
            raise DataError(f"sca has no argument '{name}'. {suggestion(name, known)}")
    for name in _WHOLE_NUMBER_SETTINGS:
        if name in settings:
            settings[name] = count(settings[name], name, 0)
    for name, fleets in (("qmodel", index_names), ("vmodel", [CATCH, *index_names])):
        if name in settings:
            settings[name] = _formulas_in_order(name, settings[name], fleets)
    for name in _LIST_SETTINGS:
        if isinstance(settings.get(name), np.ndarray):
            settings[name] = settings[name].tolist()
    sd_by_year = settings.get("total_catch_sd")
    if isinstance(sd_by_year, Mapping):
        if not all(year.isdecimal() for year in sd_by_year):
            raise DataError("The names of total_catch_sd must be years.")
        settings["total_catch_sd"] = pd.Series(sd_by_year).rename(int).rename_axis("year")
    return settings


def _formulas_in_order(name: str, given: Any, fleets: list[str]) -> object:
    """Take a list of formulas by position, as FLa4a does. A shorter one may go by its names."""
    if isinstance(given, str) or len(given) < len(fleets):
        return given
    if isinstance(given, Mapping):
        if any(key in fleets and key != fleet for key, fleet in zip(given, fleets, strict=False)):
            warn(
                f"As in FLa4a, {name} goes by its order and not by its names. The order of the "
                f"fleets is {listing(fleets, 20)}."
            )
        given = list(given.values())
    if len(given) > len(fleets):
        warn(f"{name} has {len(given)} formulas, and only the first {len(fleets)} can be used.")
    return given[: len(fleets)]


def _centred_fleets(center: object, fleets: list[str]) -> list[str]:
    """Read FLa4a's `center`: all the fleets, none, or those at these places from 1."""
    if isinstance(center, bool):
        return list(fleets) if center else []
    places = np.atleast_1d(np.asarray(center))
    if places.dtype.kind not in "if" or not np.isin(places, range(1, len(fleets) + 1)).all():
        raise DataError(f"center must be TRUE, FALSE, or numbers from 1 to {len(fleets)}.")
    return [fleet for place, fleet in enumerate(fleets, 1) if place in places]


def _warn_of_centring(fit: A4aFit | Fits[A4aFit]) -> None:
    """Warn where centring, which pya4a always does, changes the model and not only its scale."""
    first_fit = next(iter(fit.fitted.values())) if isinstance(fit, Fits) else fit
    simulator = first_fit.simulator
    if isinstance(simulator, StateSpaceSimulator):
        return
    changed = []
    for submodel in simulator.submodels.all():
        if submodel.offset and not submodel.is_constrained:
            # Centring adds a constant, which is harmless only if the design can absorb one.
            nearest_to_one = (submodel.project(1.0) @ submodel.flat)[submodel.used.ravel()]
            if not np.allclose(nearest_to_one, 1):
                changed.append(submodel.label)
    curve = simulator.likelihood.formulas.curve
    if curve and curve.name == "hockey":
        changed.append("the hockey curve")
    if changed:
        warn(
            f"center changes only the scale of the coefficients here, so {listing(changed)} is "
            "fitted as FLa4a fits it with center=TRUE."
        )
