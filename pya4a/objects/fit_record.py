"""What a stock records of the fits that made it, beyond what FLR's slots can hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import warn
from pya4a.population.curves import CURVES, Recruitment

RECRUITS = "recruits"
RANDOM_RECRUITS = "random_recruits"
SURVIVAL = "survival"
SURVIVAL_CORRELATIONS = "survival_correlations"
_ARRAY_FIELDS = ("curve", "next_year", "fleet_f", "fleet_wt", "production", "process")
_SSB_SLOTS = {"stock_n", "stock_wt", "mat"}
_CATCH_SLOTS = {"harvest", "catch_n", "catch_wt", "landings_n", "landings_wt", "discards_n"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics:
    """The parts of a fitted model that a projection needs. Draws are on the last axis.

    Attributes
    ----------
    years
        The assessed years.
    iterations
        The position of each draw among the stock's iterations.
    curve_name, curve
        The stock-recruit curve's class, and its parameters.
    curve_is_mean
        Whether the curve gives the mean recruitment, as an integrated model's does.
    curve_since
        The first year whose recruits the curve describes, if it is that of a last period.
    next_year
        The recruits and the biology at age of a modelled year after the last catch. Recruits that
        no survey saw, but whose draws hold their own variation, are under RANDOM_RECRUITS.
        For a production model, it has the last surplus production that the indices saw.
    next_recruits_surveyed
        Whether a survey has observed those recruits.
    fleet_f, fleet_wt
        Each fleet's F and catch weights, by age and year.
    pulse
        Whether the catch is taken at once in mid-year, and not by Baranov's equation.
    recent_years
        How many years the model itself averages for its reference points.
    process
        Under SURVIVAL, the sd of the log deviations in survival to each age above the youngest.
        Under SURVIVAL_CORRELATIONS, any correlations between those ages.
    production
        The parameters of a production model.
    """

    years: Sequence[int]
    iterations: Sequence[int] = ()
    curve_name: str | None = None
    curve: Mapping[str, Floats] = field(default_factory=dict)
    curve_is_mean: bool = False
    curve_since: int | None = None
    next_year: Mapping[str, Floats] = field(default_factory=dict)
    next_recruits_surveyed: bool = False
    fleet_f: Mapping[str, Floats] = field(default_factory=dict)
    fleet_wt: Mapping[str, Floats] = field(default_factory=dict)
    pulse: bool = False
    recent_years: int | None = None
    production: Mapping[str, Floats] = field(default_factory=dict)
    process: Mapping[str, Floats] = field(default_factory=dict)

    def with_curve(self, curve: Recruitment | None) -> Self:
        if curve is None:
            return replace(self, curve_name=None, curve={})
        parameters = {name: np.atleast_1d(each) for name, each in curve.parameters.items()}
        return replace(self, curve_name=type(curve).__name__, curve=parameters)

    @property
    def recruitment(self) -> Recruitment | None:
        return CURVES[self.curve_name](**self.curve) if self.curve_name else None

    def of_iterations(self, kept: Sequence[int]) -> Self:
        """Keep the draws of the stock's iterations `kept`, and renumber them in that order."""
        draw_of_iteration = {iteration: draw for draw, iteration in enumerate(self.iterations)}
        iterations = [new for new, old in enumerate(kept) if old in draw_of_iteration]
        draws = [draw_of_iteration[old] for old in kept if old in draw_of_iteration]

        def chosen(group: str, name: str) -> Floats:
            values: Floats = getattr(self, group)[name]
            return values if values.shape[-1] == 1 else values[..., draws]

        return self.with_arrays(iterations, chosen)

    def with_arrays(self, iterations: list[int], array: Callable[[str, str], Floats]) -> Self:
        """Return a copy for other draws, with each array from `array(field, name)`."""
        arrays = {
            group: {name: array(group, name) for name in getattr(self, group)}
            for group in _ARRAY_FIELDS
        }
        return replace(self, iterations=iterations, **arrays)  # type: ignore[arg-type]

    @property
    def structure(self) -> Hashable:
        """A key that is equal for models that differ only in the values of their arrays."""
        names = [each.name for each in dataclasses.fields(self) if each.name != "iterations"]
        settings = (getattr(self, name) for name in names)
        return tuple(tuple(s) if isinstance(s, Mapping | list | tuple) else s for s in settings)


def _joined(alike: Sequence[Dynamics]) -> Dynamics:
    """Join models of one structure, with their draws in the order of the stock's iterations."""
    places = np.concatenate([each.iterations for each in alike])
    order = np.argsort(places)

    def stacked(group: str, name: str) -> Floats:
        arrays = []
        for each in alike:
            values = getattr(each, group)[name]
            arrays.append(np.broadcast_to(values, (*values.shape[:-1], len(each.iterations))))
        return np.asarray(np.concatenate(arrays, axis=-1)[..., order])

    return alike[0].with_arrays(places[order].tolist(), stacked)


@dataclass(frozen=True, eq=False, kw_only=True)
class Assessment:
    """What a stock records of the fits that gave its estimates.

    Attributes
    ----------
    converged
        Whether the fits converged.
    notes
        Warnings about the fits, which are repeated with any advice from the stock.
    dynamics
        The stock-recruit curve and the other projection inputs of each fitted model.
    follows_curves
        Whether advice uses the fitted stock-recruit curves by default.
    inputs
        The inputs by age of the forecast that made this stock, which are printed with it.
    """

    converged: bool = True
    notes: Sequence[str] = ()
    dynamics: Sequence[Dynamics] = ()
    follows_curves: bool = False
    inputs: Mapping[str, Sequence[float]] = field(default_factory=dict)

    @classmethod
    def pooled(
        cls, members: Iterable[tuple[Assessment, Sequence[int]]], *, follows_curves: bool
    ) -> Self:
        """Join the records of several fits, each given with its draws' new positions."""
        groups: dict[Hashable, list[Dynamics]] = {}
        notes: list[str] = []
        for assessment, places in members:
            notes += assessment.notes
            for each in assessment.dynamics:
                moved = replace(each, iterations=[places[own] for own in each.iterations])
                groups.setdefault(each.structure, []).append(moved)
        dynamics = [_joined(alike) for alike in groups.values()]
        distinct = list(dict.fromkeys(notes))
        return cls(notes=distinct, dynamics=dynamics, follows_curves=follows_curves)

    def of_iterations(self, kept: Sequence[int]) -> Self:
        chosen = (each.of_iterations(kept) for each in self.dynamics)
        return replace(self, dynamics=[each for each in chosen if each.iterations])

    def warn_of_lost_dynamics(self, medium: str) -> None:
        """Warn where a stock would give other advice after it is written and read back."""
        if any(
            (each.curve and self.follows_curves) or (each.next_recruits_surveyed and each.next_year)
            for each in self.dynamics
        ):
            warn(
                f"{medium} cannot hold the stock-recruit curves or the extra year of this stock's "
                "fits, so advice from them will differ. pya4a.save keeps those."
            )

    def without_dynamics(self, change: str) -> Self:
        """Drop everything that depends on the ages. `change` gives the reason, for a note."""
        return replace(self._without_curves(change), dynamics=(), inputs={})

    def after_replacing(self, slots: set[str]) -> Assessment:
        """Drop the fitted curves and inputs that are out of date once these slots are replaced."""
        if slots >= {"stock_n", "harvest"}:
            return Assessment()
        changed = slots & _SSB_SLOTS
        kept = self._without_curves(f"{min(changed)} was replaced") if changed else self
        outdated = set(slots)
        if "stock_n" in slots:
            outdated |= {RECRUITS, RANDOM_RECRUITS, SURVIVAL}
        dynamics = [
            replace(each, next_year={k: v for k, v in each.next_year.items() if k not in outdated})
            for each in kept.dynamics
        ]
        if slots & _CATCH_SLOTS:
            dynamics = [replace(each, fleet_f={}, fleet_wt={}) for each in dynamics]
        return replace(kept, dynamics=dynamics, inputs={} if slots else self.inputs)

    def _without_curves(self, change: str) -> Self:
        notes = list(self.notes)
        if self.follows_curves and any(each.curve for each in self.dynamics):
            notes.append(f"The fitted stock-recruit curves no longer apply, as {change}.")
        dynamics = [each.with_curve(None) for each in self.dynamics]
        return replace(self, notes=notes, dynamics=dynamics)
