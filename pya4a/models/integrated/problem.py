"""A model, checked and laid out as arrays: what the equations take, and which parts are free."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pya4a import limits
from pya4a.arrays import Floats
from pya4a.errors import DataError, within
from pya4a.inference.autodiff import Traced, TracedObjective
from pya4a.inference.priors import Density, Prior, scalar
from pya4a.models.integrated import likelihood, observations
from pya4a.models.integrated.biology import read_biology
from pya4a.models.integrated.checks import check_parts
from pya4a.models.integrated.equations import FleetShape, Shape
from pya4a.models.integrated.fleet import Fleet
from pya4a.models.integrated.layout import Layout
from pya4a.models.integrated.leading import leading_scalars
from pya4a.models.integrated.selectivity import Selectivity, is_by_length, lender, read_selectivity
from pya4a.wording import spans

if TYPE_CHECKING:
    from pya4a.models.integrated.model import IntegratedModel

_ROUND_YEARS, _MOST_LENGTHS = 8, 400
_LOG_F_BOUNDS = -30.0, 3.0


class Problem:
    def __init__(self, model: IntegratedModel) -> None:
        self.model, self.biology = model, read_biology(model)
        self.fleets, years = list(model.fleets), self.biology.years
        self.notes: list[str] = []
        self.padding = -len(years) % _ROUND_YEARS
        by_name = {fleet.name: fleet for fleet in self.fleets}
        self.owners = [list(by_name).index(lender(fleet, by_name)) for fleet in self.fleets]
        self.edges, self.lengths = self._length_classes()
        self.catches = np.array(
            [observations.catch_of(each, years, self.notes) for each in self.fleets]
        )
        if not self.catches.any():
            raise DataError("No fleet has a catch above zero in the model's years.")
        if closed := np.compress(~self.catches.any(axis=0), years).tolist():
            self.notes.append(
                f"The fishery is taken as closed in {spans(closed)}: it has no catch."
            )
        self.fishing: list[int] = np.flatnonzero(self.catches.any(axis=1)).tolist()
        self.with_f = self.fishing if model.catch_equation == "baranov" else []
        self.indices = [observations.index_of(each, years, self.notes) for each in self.fleets]
        self.compositions = [
            observations.compositions_of(each, self.biology, self.edges, self.notes)
            for each in self.fleets
        ]
        self.selectivities: dict[int, Selectivity] = {}
        for place in sorted(set(self.owners)):
            with within(f"selectivity[{self.fleets[place].name}]"):
                self.selectivities[place] = read_selectivity(
                    self.fleets[place], self.biology, self.lengths, len(years) + self.padding
                )
        self.on_curve = np.arange(len(years)) >= max(
            self.biology.ages[0], int(model.first_year == "unfished")
        )
        check_parts(self)
        self.layout = self._layout()
        self.data = self._data()

    def _length_classes(self) -> tuple[Floats, Floats]:
        """Lower edges and middles: the fleets' own, carried on in their smallest step."""
        given = [
            fleet.lengths.columns.to_numpy(float)
            for fleet in self.fleets
            if fleet.lengths is not None
        ]
        owners = [self.fleets[place] for place in set(self.owners)]
        with within("selectivity"):
            if not given and not any(map(is_by_length, owners)):
                return np.zeros(0), np.zeros(0)
        if (growth := self.biology.growth) is None:
            raise DataError("Lengths need the model's growth.")
        top = growth.linf * (1 + 3 * growth.cv)
        known = np.unique(np.concatenate(given)) if given else np.array([0, top / 40])
        step = max(min(np.diff(each).min() for each in given or [known]), top / _MOST_LENGTHS)
        limits.check(len(known), _MOST_LENGTHS, "length classes", "The model")
        edges = np.unique(
            np.concatenate([np.arange(known[0], 0, -step), known, np.arange(known[-1], top, step)])
        )
        return edges, edges + np.diff(edges, append=edges[-1] + step) / 2

    def padded(self, values: Any, like_last: bool = True) -> Any:
        """With the padding's years added to the first axis."""
        widths = [(0, self.padding)] + [(0, 0)] * (np.ndim(values) - 1)
        return np.pad(values, widths, "edge" if like_last else "constant")

    def _layout(self) -> Layout:
        model, (ages, years) = self.model, (self.biology.ages, np.array(self.biology.years))
        scalars = {
            each.name: each
            for each in leading_scalars(model, self.biology, self.catches.sum(axis=0).max())
        }
        for place, fleet in enumerate(self.fleets):
            if fleet.index is not None and fleet.index_se is not None:
                name = f"additional_sd[{fleet.name}]"
                scalars[f"{place}:additional_sd"] = scalar(name, fleet.additional_sd, 0.2, 0, 10)
            if own := self.selectivities.get(place):
                scalars |= {f"{place}:{each.name.rpartition(':')[2]}": each for each in own.scalars}
        layout, blank = Layout(scalars), self.padded(np.zeros(len(years)))
        for place, own in self.selectivities.items():
            if not own.scalars:
                rows = layout.block(f"{place}:selectivity", own.origin).ravel()
                layout.add(rows, own.columns.reshape(len(rows), -1), own.names, own.transform)
        for place in self.with_f:
            fished = np.flatnonzero(self.catches[place])
            names = [f"log_f[{self.fleets[place].name}]:{year}" for year in years[fished]]
            layout.free(layout.block(f"{place}:f", blank)[fished], names, *_LOG_F_BOUNDS)
        if model.m_walk_sd is not None:
            layout.free(
                layout.block("m_walk", blank)[1 : len(years)],
                [f"m_walk:{year}" for year in years[1:]],
            )

        first = int(model.first_year == "unfished")
        rows, names = (
            layout.block("recruits", blank)[first : len(years)],
            [f"recruits:{year}" for year in years[first:]],
        )
        if not first:
            free_ages = (
                ages[1:]
                if model.free_ages is None
                else [age for age in ages[1:] if age <= model.free_ages]
            )
            older, labels = (
                layout.block("first_year", np.zeros(len(free_ages))),
                [f"first_year:{age}" for age in free_ages],
            )
            if "log_initial_recruitment" in scalars and free_ages:
                layout.about("log_initial_recruitment", older, labels)
            else:
                rows, names = np.concatenate([older, rows]), labels + names
        if "log_mean_recruitment" in scalars:
            layout.about("log_mean_recruitment", rows, names)
        else:
            layout.free(rows, names)
        return layout

    def _data(self) -> dict[str, Any]:
        model, biology, ages = self.model, self.biology, np.array(self.biology.ages)
        grids = {slot: biology.grid(slot) for slot in ("stock_wt", "m_spwn", "harvest_spwn")}
        grids |= {"fecundity": biology.grid("stock_wt") * biology.grid("mat")}
        grids |= {"m": np.ones(grids["stock_wt"].shape) if biology.m is None else biology.m}
        live = np.ones(len(biology.years))
        estimated = (np.arange(len(live)) >= (model.first_year == "unfished")) * 1.0
        flags = {"live": live, "on_curve": self.on_curve * 1.0}
        flags["about_mean"] = (
            estimated if model.log_mean_recruitment is not None else estimated * ~self.on_curve
        )
        in_fbar = np.isin(ages, ages[biology.frame.slots.fbar_rows])
        data = {
            **{name: self.padded(grid.T) for name, grid in grids.items()},
            **{name: self.padded(each, like_last=False) for name, each in flags.items()},
            "m_ramp": self._m_ramp(),
            "m_walk_sd": np.float64(model.m_walk_sd or 1),
            "fbar_shares": in_fbar / in_fbar.sum(),
            "last": np.int64(len(live) - 1),
            "ease": np.float64(0),
            "beyond_data": np.float64(1),
            "priors": Density.stack([each.density for each in self.layout.scalars.values()]),
            "mean_f": _density(model.log_mean_f, "log_mean_f"),
            "fleets": [self._fleet_data(place, fleet) for place, fleet in enumerate(self.fleets)],
        }
        if biology.growth and self.edges.size:
            data |= {
                "key": biology.growth.key(ages, self.edges),
                "length_wt": biology.growth.weight(self.lengths),
            }
        return data

    def _m_ramp(self) -> Floats:
        """How many times each age gains `m_rise`."""
        ages = np.array(self.biology.ages, float)
        if self.model.m_rise_ages is None:
            return np.zeros(len(ages))
        young, old = self.model.m_rise_ages
        if young >= ages[-1]:
            raise DataError(f"m_rise_ages must start under the oldest age, {ages[-1]:g}.")
        return np.asarray(np.clip(ages - young, 0, old - young))

    def _fleet_data(self, place: int, fleet: Fleet) -> dict[str, Any]:
        data: dict[str, Any] = {}
        if fleet.catch_wt is not None:
            data["weights"] = self.padded(
                self.biology.table(fleet.catch_wt, f"The catch_wt of {fleet.name}").T
            )
        elif (
            not self.selectivities[self.owners[place]].by_length or self.model.catch_wt is not None
        ):
            data["weights"] = self.padded(self.biology.grid("catch_wt").T)
        if place in self.fishing:
            data |= {
                "catch": self.padded(self.catches[place], like_last=False),
                "catch_sd": np.float64(fleet.catch_sd),
            }
        if index := self.indices[place]:
            data["index"] = type(index)(
                self.padded(index.seen, like_last=False), *map(self.padded, index[1:])
            )
            data["log_q"] = _density(fleet.log_q, f"log_q[{fleet.name}]")
        if found := self.compositions[place]:
            seen = self.padded(found.seen, like_last=False)
            data["composition"] = found._replace(
                seen=seen,
                observed=np.where(seen, self.padded(found.observed), 1),
                pooling=self.padded(found.pooling),
            )
            data |= {
                "composition_weight": np.float64(fleet.composition_weight),
                "composition_sd": np.float64(fleet.composition_sd or 1),
            }
        if own := self.selectivities.get(place):
            data |= {
                "points": own.points,
                "spreading": own.spreading,
                "period": self.padded(own.period),
            }
            data["years_in_period"] = np.bincount(own.period, minlength=len(own.origin)) * 1.0
            data["penalties"] = np.array([fleet.curvature, fleet.dome, fleet.smoothing], float)
        return data

    def _fleet_shape(self, place: int, fleet: Fleet) -> FleetShape:
        own = self.selectivities[owner := self.owners[place]]
        return FleetShape(
            selectivity=owner,
            logistic=bool(own.scalars),
            by_length=own.by_length,
            penalised=owner == place
            and bool(own.names)
            and any((fleet.curvature, fleet.dome, fleet.smoothing)),
            fishes=place in self.fishing,
            index_kind=fleet.index_kind if self.indices[place] else None,
            has_se=fleet.index_se is not None,
            composition=fleet.composition if self.compositions[place] else None,
            of_lengths=fleet.lengths is not None,
            fixed_sd=fleet.composition_sd is not None,
        )

    @cached_property
    def traced(self) -> Traced:
        model, layout = self.model, self.layout
        shape = Shape(
            blocks=tuple((name, rows.shape) for name, rows in layout.blocks.items()),
            scalars=tuple((key, each.logged) for key, each in layout.scalars.items()),
            fleets=tuple(
                self._fleet_shape(place, fleet) for place, fleet in enumerate(self.fleets)
            ),
            lag=self.biology.ages[0],
            plusgroup=self.biology.frame.plusgroup is not None,
            pulse=model.catch_equation == "pulse",
            unfished=model.first_year == "unfished",
            ricker=model.recruitment != "bevholt",
            split_variance=model.variance == "split",
        )
        return Traced(self.data, shape, layout.origin, layout.basis())

    def objective(self, ease: float = 0.0, tilt: Floats | None = None) -> TracedObjective:
        traced = self.traced.changed(ease=np.float64(ease)) if ease else self.traced
        return TracedObjective(
            likelihood.objective, traced, self.layout.lower, self.layout.upper, tilt
        )

    def data_hessian(self, x: Floats) -> Floats:
        traced = self.traced.changed(beyond_data=np.float64(0))
        return (
            TracedObjective(likelihood.objective, traced, self.layout.lower, self.layout.upper)
            .at(x)
            .hessian()
        )

    def results(self, x: Floats) -> dict[str, Any]:
        found: dict[str, Any] = self.traced.run(likelihood.results, x)
        return found


def _density(prior: Prior | None, name: str) -> Density:
    return Density(*map(np.float64, Density.of(prior, name)))
