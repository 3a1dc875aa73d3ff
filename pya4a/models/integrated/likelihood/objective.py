"""Join the model's data to its equations, as an objective that the optimiser can use."""

from functools import cached_property

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.inference.autodiff import Arrays, Traced, TracedObjective
from pya4a.inference.estimates import Parameters
from pya4a.inference.objective import Objective, Point
from pya4a.inference.priors import Density, Prior
from pya4a.models.integrated.data.fleet import Fleet
from pya4a.models.integrated.data.settings import Settings
from pya4a.models.integrated.likelihood.equations import FleetShape, Shape
from pya4a.models.integrated.likelihood.terms import nlogl, results, summaries
from pya4a.models.integrated.parameters.checks import check_parts
from pya4a.models.integrated.parameters.structure import Structure

QUANTITIES = ("ssb", "fbar", "recruitment", "catch", "biomass", "depletion", "harvest_rate")


class Likelihood(Structure, Objective):
    """The integrated model's objective.

    `derived` names `log_r0` and `steepness` if they are computed from MSY and Fmsy.
    """

    def __init__(self, model: Settings) -> None:
        super().__init__(model)
        check_parts(self)
        self.lower, self.upper, self.data = self.layout.lower, self.layout.upper, self._data()
        self.derived = [name for name in ("log_r0", "steepness") if name not in self.layout.scalars]

    def at(self, x: Floats) -> Point:
        return self.objective().at(x)

    def parameters_at(self, x: Floats) -> Parameters:
        layout = self.layout
        values, jacobian = layout.parameters(x[:, None])[:, 0], layout.jacobian(x)
        if self.derived:
            found, slopes = self.results(x), self.traced.slopes(summaries, x)
            values = np.concatenate([[found[name] for name in self.derived], values])
            jacobian = np.column_stack([*(slopes[name] for name in self.derived), jacobian])
        lengths = np.linalg.norm(jacobian, axis=0)
        scales, scalars = 1 / np.where(lengths > 0, lengths, 1), list(layout.scalars.values())
        return Parameters([*self.derived, *layout.names], values, jacobian, scales, scalars)

    def _data(self) -> Arrays:
        model, biology, ages = self.model, self.biology, np.array(self.biology.ages)
        grids = {slot: biology.grid(slot) for slot in ("stock_wt", "m_spwn", "harvest_spwn")}
        grids |= {"fecundity": biology.grid("stock_wt") * biology.grid("mat")}
        grids |= {"m": np.ones(grids["stock_wt"].shape) if biology.m is None else biology.m}
        live = np.ones(len(biology.years))
        estimated = (np.arange(len(live)) >= self.first_estimated) * 1.0
        flags = {"live": live, "on_curve": self.on_curve * 1.0}
        has_mean = model.log_mean_recruitment is not None
        flags["about_mean"] = estimated if has_mean else estimated * ~self.on_curve
        in_fbar = np.isin(ages, ages[biology.frame.slots.fbar_rows])
        data = {
            **{name: self.padded(grid.T) for name, grid in grids.items()},
            **{name: self.padded(each, like_last=False) for name, each in flags.items()},
            "m_ramp": self._m_ramp(),
            "m_walk_sd": np.float64(model.m_walk_sd or 1),
            "fbar_shares": in_fbar / in_fbar.sum(),
            "last": np.int64(len(live) - 1),
            "added_sd": np.float64(0),
            "penalty_weight": np.float64(1),
            "priors": Density.stack([each.density for each in self.layout.scalars.values()]),
            "mean_f": _density(model.log_mean_f, "log_mean_f"),
            "fleets": [self._fleet_data(place, fleet) for place, fleet in enumerate(self.fleets)],
        }
        if biology.growth and self.edges.size:
            data["key"] = biology.growth.key(ages, self.edges)
            data["length_wt"] = biology.growth.weight(self.lengths)
        return data

    def _m_ramp(self) -> Floats:
        """Return for each age the multiple of `m_rise` that is added to its M."""
        ages = np.array(self.biology.ages, float)
        if self.model.m_rise_ages is None:
            return np.zeros(len(ages))
        young, old = self.model.m_rise_ages
        if young >= ages[-1]:
            raise DataError(f"m_rise_ages must start under the oldest age, {ages[-1]:g}.")
        return np.asarray(np.clip(ages - young, 0, old - young))

    def _fleet_data(self, place: int, fleet: Fleet) -> Arrays:
        data: Arrays = {
            "catch": self.padded(self.catches[place], like_last=False),
            "catch_sd": np.float64(fleet.catch_sd),
            "composition_weight": np.float64(fleet.composition_weight),
            "composition_sd": np.float64(fleet.composition_sd or 1),
        }
        by_length = self.selectivities[self.owners[place]].by_length
        if fleet.catch_wt is not None:
            weights = self.biology.table(fleet.catch_wt, f"The catch_wt of {fleet.name}")
            data["weights"] = self.padded(weights.T)
        elif not by_length or self.model.catch_wt is not None:
            data["weights"] = self.padded(self.biology.grid("catch_wt").T)
        if index := self.indices[place]:
            seen = self.padded(index.seen, like_last=False)
            data["index"] = type(index)(seen, *map(self.padded, index[1:]))
            data["log_q"] = _density(fleet.log_q, f"log_q[{fleet.name}]")
        if found := self.compositions[place]:
            seen = self.padded(found.seen, like_last=False)
            observed = np.where(seen, self.padded(found.observed), 1)
            data["composition"] = seen, observed, self.padded(found.pooling)
        if own := self.selectivities.get(place):
            data.update(points=own.points, spreading=own.spreading, period=self.padded(own.period))
            data["years_in_period"] = np.bincount(own.period, minlength=len(own.origin)) * 1.0
            data["penalties"] = np.array([fleet.curvature, fleet.dome, fleet.smoothing], float)
        return data

    def _fleet_shape(self, place: int, fleet: Fleet) -> FleetShape:
        own = self.selectivities[owner := self.owners[place]]
        has_penalty = any((fleet.curvature, fleet.dome, fleet.smoothing))
        return FleetShape(
            selectivity=owner,
            logistic=bool(own.scalars),
            by_length=own.by_length,
            penalised=owner == place and bool(own.names) and has_penalty,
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
            fleets=tuple(self._fleet_shape(*each) for each in enumerate(self.fleets)),
            lag=self.biology.ages[0],
            plusgroup=self.biology.frame.plusgroup is not None,
            pulse=model.catch_equation == "pulse",
            unfished=model.first_year == "unfished",
            ricker=model.recruitment != "bevholt",
            split_variance=model.variance == "split",
        )
        return Traced(self.data, shape, layout.origin, layout.basis())

    def objective(self, tilt: Floats | None = None, **changes: float) -> TracedObjective:
        """Return the objective plus `tilt` @ x, with another `added_sd` or `penalty_weight`."""
        traced = self.traced.changed(**changes) if changes else self.traced
        return TracedObjective(nlogl, traced, self.lower, self.upper, tilt)

    def results(self, x: Floats) -> Arrays:
        """Return the population, the predictions and the likelihood's terms at the coordinates."""
        return self.traced.run(results, x)


def _density(prior: Prior | None, name: str) -> Density:
    return Density(*map(np.float64, Density.of(prior, name)))
