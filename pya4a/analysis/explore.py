"""Fit every combination of some settings, and rank the fits."""

from collections.abc import Sequence
from typing import NamedTuple, TypedDict, cast, overload

import numpy as np
import pandas as pd

from pya4a.analysis import hindcast as hindcasts
from pya4a.analysis import retro as retros
from pya4a.analysis.grids import Alternatives, Choice, Grids
from pya4a.analysis.ranking import (
    Row,
    predicted_of_own_data,
    ranked,
    ranked_by_prediction,
    ranking_row,
    with_predictions,
    without_predictions,
)
from pya4a.analysis.refits import Refit, ShownAsText
from pya4a.arguments import count
from pya4a.assessment.abilities import CanPeel, require
from pya4a.assessment.fingerprint import digest, is_only_data, units_in
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, fit_quietly
from pya4a.assessment.records import Record, fit_from, records_of
from pya4a.assessment.refused import RefusedFit, attempt
from pya4a.assessment.summary import bullets
from pya4a.errors import DataError, FitWarning, collected, warn
from pya4a.inference.batch import Executor, run_each
from pya4a.io.checkpoint import Checkpoint
from pya4a.io.files import PathLike
from pya4a.wording import counted, listing

MAX_PROBLEMS_SHOWN = 5
MAX_ROWS_SHOWN = 15


class _Result(TypedDict):
    """A model's row of the table, and the records from which its fit can be built again."""

    row: Row
    records: list[Record]


class _Extras(NamedTuple):
    """Which diagnostics to add to each row of the table, and with how many peels."""

    retro: bool
    hindcast: bool
    peels: int


class _Task(NamedTuple):
    grids: Grids
    extras: _Extras
    by_prediction: bool


class _LazyFits(Sequence[Refit]):
    """The fits, each rebuilt from its stored estimates on demand, to save memory."""

    def __init__(self, grids: Grids, results: list[_Result]) -> None:
        self._grids, self._choices, self._results = grids, grids.choices(), results

    def __len__(self) -> int:
        return len(self._choices)

    @overload
    def __getitem__(self, place: int) -> Refit: ...
    @overload
    def __getitem__(self, place: slice) -> list[Refit]: ...
    def __getitem__(self, place: int | slice) -> Refit | list[Refit]:
        if isinstance(place, slice):
            return [self[each] for each in range(len(self))[place]]
        result = self._results[place]
        if not result["records"]:
            return RefusedFit(DataError(result["row"]["problems"]))
        return fit_from(self._grids.model_of(self._choices[place]), result["records"])

    def __repr__(self) -> str:
        return f"<{len(self)} fits>"


class Exploration(ShownAsText):
    """The result of `explore`.

    A fit is sound if it converged to plausible estimates. Only sound fits to the same data are
    ranked against each other.

    Attributes
    ----------
    table
        A row for each model, in the order given: its settings, whether it `converged` and is
        `sound`, its `conditional_aic`, `delta` and `weight`, the number of its set of `data`, and
        its last estimates. Ranked by prediction, it has `prediction_error`, `delta` and
        `log_score` instead.
    fits
        The fit of each row.
    best
        The sound fit with the lowest conditional AIC, or the lowest error of prediction.
    ranking
        The table, with the best fits first.
    rank_by
        "aic" or "prediction".
    varied
        The names of the settings that were varied.

    Examples
    --------
    >>> tried = pya4a.explore(fit, {"m": [0.2, 0.3]}, executor=1)
    >>> tried.ranking.m.tolist()
    [0.3, 0.2]
    """

    def __init__(self, grids: Grids, results: list[_Result], rank_by: str = "aic") -> None:
        self.fits: Sequence[Refit] = _LazyFits(grids, results)
        self.varied, self.rank_by = grids.names, rank_by
        own, rows = grids.model.data_fingerprint, [result["row"] for result in results]
        if rank_by == "prediction":
            own_predicted = predicted_of_own_data(rows, own)
            figures = ranked_by_prediction(rows, own_predicted)
            self._has_own_data = own_predicted is not None
        else:
            figures = ranked(rows, own)
            self._has_own_data = any(row["data"] == own for row in rows)
        labels = pd.DataFrame([grids.labels(choice) for choice in grids.choices()])
        labels = labels.rename(columns={name: f"{name}_setting" for name in figures})
        self.table = labels.join(figures).rename_axis("model")
        self._identities = self.table[[*labels, "nlogl"]].astype(str)
        if self._kinds_of_data > 1:
            note = "Ranked only among the fits to data " + self.table["data"].astype(str)
            self.table["note"] = note.where(self.table["data"].notna(), "")
        self._remarks_on_presets = _overridden_presets(grids)
        for remark in self._remarks_on_presets:
            warn(remark)
        failed = int((~figures.converged).sum())
        if failed:
            warn(f"{failed} of {len(figures)} fits failed. See the table's problems.", FitWarning)

    @property
    def table_by_model(self) -> pd.DataFrame:
        """The table, indexed by each row's position in `fits` even if the user has sorted it."""
        known, table = self._identities, self.table
        columns = [name for name in known if name in table]
        if table.index.name == "model" or not columns:
            return table
        places: dict[tuple[str, ...], list[int]] = {}
        for place, *key in known[columns].itertuples():
            places.setdefault(tuple(key), []).append(place)
        keys = table[columns].astype(str).itertuples(index=False)
        try:
            return table.set_axis([places[tuple(key)].pop(0) for key in keys])
        except LookupError:
            raise DataError("The table has lost its index of models, and has other rows.") from None

    @property
    def _kinds_of_data(self) -> int:
        return int(self.table["data"].nunique())

    @property
    def best(self) -> Refit:
        """The sound fit with the lowest `delta`, among those to the model's own data."""
        if self._kinds_of_data > 1 and not self._has_own_data:
            raise DataError(
                "These fits are to different data, so none is best. Choose from the table, "
                "where delta is 0 for the best of each."
            )
        table = self.table_by_model
        rows = table[table.sound & table["data"].eq(1).fillna(False)]
        if rows.empty:
            raise DataError("No fit is sound, so none is best. The table's problems say why.")
        return self.fits[int(rows.delta.idxmin())]

    @property
    def ranking(self) -> pd.DataFrame:
        """The table, sorted by set of data and then from the best fit to the worst."""
        return self.table_by_model.sort_values(["data", "delta"], kind="stable")

    def leading(self, most: int) -> dict[str, Refit]:
        """Take the sound fits that are closest to the best for their data.

        Parameters
        ----------
        most
            How many fits to return at most.

        Returns
        -------
        dict
            The fits in order of `delta`, labelled by their row in the table.

        Examples
        --------
        >>> tried = pya4a.explore(fit, {"m": [0.2]}, executor=1)
        >>> list(tried.leading(3))
        ['Model 0']
        """
        rows = self.table_by_model.query("sound").sort_values(["delta", "data"], kind="stable")
        return {f"Model {number}": self.fits[number] for number in rows.index[:most]}

    def remarks(self) -> list[str]:
        """Say how many fits converged, and whether they can all be compared.

        Returns
        -------
        list of str
            The sentences that are printed above the table.

        Examples
        --------
        >>> tried = pya4a.explore(fit, {"m": [0.2]}, executor=1)
        >>> tried.remarks()
        ['1 model: 1 converged, 1 sound.']
        """
        table = self.table
        counts = f"{table.converged.sum()} converged, {table.sound.sum()} sound"
        remarks = [f"{counted(len(table), 'model')}: {counts}.", *self._remarks_on_presets]
        if self.rank_by == "prediction":
            remarks.append(
                "They are ranked by their errors in predicting the indices one year ahead."
            )
        if self._kinds_of_data > 1:
            verb = "predict" if self.rank_by == "prediction" else "are fits to"
            remarks.append(
                f"They {verb} {self._kinds_of_data} different sets of data, and each is "
                "ranked only among those with its number in 'data'."
            )
        if "no_prior" in table:
            remarks.append("For a state-space fit, conditional_aic holds the marginal AIC.")
            if table.no_prior[table.converged].isna().any():
                remarks.append(
                    "That cannot be compared with a plain fit's AIC, so the two kinds of fit count "
                    'as different sets of data. To compare them, give rank_by="prediction".'
                )
        return remarks

    def __repr__(self) -> str:
        hidden = ["nobs", "nlogl", "aic", "bic", "problems", "note"]
        if self._kinds_of_data < 2:
            hidden.append("data")
        shown = self.ranking.drop(columns=hidden, errors="ignore").head(MAX_ROWS_SHOWN)
        text = shown.to_string(float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e4 else f"{x:.3f}")
        left = len(self.table) - len(shown)
        more = [f"and {left} more in the table"] if left else []
        table = self.table_by_model
        troubled = table.problems[table.problems.astype(bool)]
        problems = [
            f"Model {number}: {why}" for number, why in troubled.head(MAX_PROBLEMS_SHOWN).items()
        ]
        if len(troubled) > MAX_PROBLEMS_SHOWN:
            problems.append(f"{len(troubled) - MAX_PROBLEMS_SHOWN} more have problems in the table")
        return "\n".join([*self.remarks(), text, *more, *bullets("Problems", problems)])


def _overridden_presets(grids: Grids) -> list[str]:
    """Say which of the starting model's settings replace those of the presets that are tried."""
    grids_of_presets = [grid for grid in grids.grids if "preset" in grid]
    own = grids.model.settings
    kept = [
        name
        for name in (*grids.formula_settings, "process", "correlation")
        if own.get(name) is not None and any(name not in grid for grid in grids_of_presets)
    ]
    if not kept:
        return []
    return [
        f"The presets keep the starting model's own {listing(kept, len(kept))}. To try them whole, "
        f"vary those too, as in {kept[0]}: [None]."
    ]


def labelled_leading(exploration: Exploration, most: int) -> dict[str, Refit]:
    """Take the leading fits as `leading` does, labelled by the user's own names for them."""
    table = exploration.table_by_model
    varied = [
        name for name in table.columns[: len(exploration.varied)] if table[name].nunique() > 1
    ]
    labelled = {}
    for name, fit in exploration.leading(most).items():
        row = table.loc[int(name.removeprefix("Model "))]
        # A formula or a user's label says what it is, and a number does not.
        parts = [
            row[each] if isinstance(row[each], str) else f"{each} {row[each]}" for each in varied
        ]
        if len(varied) > 1:  # With several grids, most of a model's settings may be left alone.
            parts = [part for part in dict.fromkeys(parts) if part != "default"] or parts[:1]
        labelled[f"{name}: {', '.join(parts)}" if parts else name] = fit
    return labelled


def explore(
    fit: Fit | Model[Fit],
    alternatives: Alternatives,
    *,
    rank_by: str = "aic",
    retro: bool = False,
    hindcast: bool = False,
    peels: int = 5,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
) -> Exploration:
    """Fit every combination of some settings, and rank the fits by AIC or by prediction.

    Each model is fitted as `fit.update(...)` would fit it. One that fails becomes a row that says
    why.

    Parameters
    ----------
    fit
        A fit or a model, which gives the data and the settings that do not vary.
    alternatives
        A dict from each setting to a list of its values, or to a dict of them by label. A list of
        such dicts gives the models of them all.
    rank_by
        "aic" ranks by the conditional AIC. "prediction" ranks by the `error` of each fit's
        `hindcast`, and so compares any models that predict the same indices.
    retro
        Add each fit's Mohn's rho to the table.
    hindcast
        Add each fit's MASE to the table, as the mean over its indices.
    peels
        How many years `retro` removes, and how many are predicted.
    executor
        Where to run the fits: a number of processes, an executor or a Dask client. By default they
        use this machine's cores if that is quicker.
    checkpoint
        A folder in which to keep finished fits, so that an interrupted run can resume. It keeps
        only those of pya4a's own families.

    Returns
    -------
    Exploration
        A `table` with a row for each model, their `fits`, and the `best` one.

    Examples
    --------
    >>> tried = pya4a.explore(fit, {"n1model": ["~s(age, k=3)", "~factor(age)"]}, executor=1)
    >>> tried.best.model.formulas["n1model"]
    '~factor(age)'
    """
    model = getattr(fit, "model", fit)
    if not isinstance(model, Model):
        raise DataError(f"explore takes a fit or a model, not {type(fit).__name__}.")
    model.data_fingerprint  # noqa: B018  (This raises an error if the data have iterations.)
    if rank_by not in ("aic", "prediction"):
        raise DataError(f'rank_by must be "aic" or "prediction", not {rank_by!r}.')
    grids = Grids(model, alternatives)
    extras = _Extras(bool(retro), bool(hindcast), count(peels, "peels"))
    task = _Task(grids, extras, by_prediction=rank_by == "prediction")
    if task.by_prediction:
        require(model, CanPeel, 'rank_by="prediction"')
    grids.check_formulas()
    if checkpoint is not None and not is_only_data([model, grids.grids]):
        warn(
            "The checkpoint is not used, since the model or an alternative has code of your own, "
            "which may change between runs. Every model is fitted afresh."
        )
        checkpoint = None
    if checkpoint is None:
        results = list(run_each(_fit_one_model, task, grids.choices(), executor))
    else:
        results = _fit_with_checkpoint(task, checkpoint, executor)
    return Exploration(grids, results, rank_by)


def _fit_with_checkpoint(
    task: _Task, checkpoint: PathLike, executor: Executor | None
) -> list[_Result]:
    """Fit the models that the checkpoint lacks, and add each to it as soon as it is done."""
    grids = task.grids
    kept = Checkpoint(checkpoint, digest(grids.model))
    keys = _keys(task, kept)
    pairs = zip(keys, grids.choices(), strict=True)
    missing = {key: choice for key, choice in pairs if not _is_complete(kept.results.get(key))}
    results = run_each(_fit_one_model, task, list(missing.values()), executor)
    for key, result in zip(missing, results, strict=True):
        kept.add(key, dict(result))
        kept.results[key] = dict(result)
    return [cast(_Result, kept.results[key]) for key in keys]


def _keys(task: _Task, kept: Checkpoint) -> list[str]:
    """Return each model's key in the checkpoint, which covers the units of its data.

    An earlier pya4a left the units out. A fit that it stored keeps that shorter key.
    """
    grids = task.grids
    extras = [task.extras, "prediction"] if task.by_prediction else task.extras
    choices, own_units = grids.choices(), units_in(grids.model)
    found = []
    for of_values, of_units in zip(grids.keys(choices), grids.keys(choices, units_in), strict=True):
        key = digest([of_values, extras])
        found.append(key if key in kept.results else digest([key, str(own_units), of_units]))
    return found


def _is_complete(result: object) -> bool:
    """Tell whether a result from a checkpoint can be used, or must be fitted again.

    It may be damaged, or an older pya4a may have stored a missing optional package as a failed fit.
    """
    if not isinstance(result, dict) or result.keys() != {"row", "records"}:
        return False
    return bool(result["records"]) or 'pip install "pya4a[' not in result["row"]["problems"]


def _fit_one_model(task: _Task, choice: Choice) -> _Result:
    """Fit one model, and return its row of the table and the records that rebuild the fit."""
    fit = attempt(lambda: fit_quietly(task.grids.model_of(choice)))
    row = ranking_row(fit)
    if isinstance(fit, RefusedFit):
        return {"row": row, "records": []}
    try:
        with collected(FitWarning):
            row = _with_hindcast(row | _mohns_rho(fit, task.extras), fit, task)
    except DataError as error:
        # Alternative data may have too few years to peel. That must not stop the other fits.
        if row["data"] == task.grids.model.data_fingerprint:
            raise
        if task.by_prediction:
            row = without_predictions(row, str(error))
    return {"row": row, "records": records_of(fit)}


def _mohns_rho(fit: Fit, extras: _Extras) -> dict[str, float]:
    """Return any Mohn's rho. With a failed peel it is NaN, as fewer years are not comparable."""
    if not extras.retro:
        return {}
    peels = retros.retro(fit, peels=extras.peels, executor=1) if fit.converged else None
    return {
        f"mohns_rho_{name}": np.nan if peels is None or peels.failed else peels.mohns_rho[name]
        for name in list(fit.headlines)[:2]
    }


def _with_hindcast(row: Row, fit: Fit, task: _Task) -> Row:
    """Add the mean MASE and the scores of prediction, if they were asked for."""
    extras, steps = task.extras, None
    if fit.converged and (task.by_prediction or (extras.hindcast and fit.model.index_names)):
        steps = hindcasts.hindcast(fit, peels=extras.peels, executor=1)
    if extras.hindcast:
        row = row | {"mase": np.nan if steps is None or steps.failed else steps.mase.mean()}
    return with_predictions(row, steps) if steps and task.by_prediction else row
