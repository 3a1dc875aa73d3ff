"""The result of one fit of the integrated model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from pya4a.arrays import Floats
from pya4a.assessment.estimates import Parameters, Trajectory
from pya4a.assessment.fit import Fit
from pya4a.inference.objective import Objective
from pya4a.inference.priors import Scalar
from pya4a.models.integrated import description, likelihood
from pya4a.models.integrated.problem import Problem
from pya4a.models.integrated.simulator import DERIVED, QUANTITIES, IntegratedSimulator
from pya4a.objects import Stock
from pya4a.objects.quant import ALL_AGES, Quant, as_label
from pya4a.population.curves import Recruitment

if TYPE_CHECKING:
    from pya4a.models.integrated.model import IntegratedModel


class IntegratedFit(Fit["IntegratedModel"]):
    """A fitted integrated model. `nlogl` takes in its priors and penalties."""

    _HEADLINES = {"ssb": "SSB", "fbar": "Fbar", "recruitment": "Recruitment"}  # noqa: RUF012

    @property
    def _problem(self) -> Problem:
        return self.model._problem

    @property
    def _objective(self) -> Objective:
        return self._problem.objective()

    @property
    def _simulator(self) -> IntegratedSimulator:
        return IntegratedSimulator(self._problem, self._optimum)

    @cached_property
    def _results(self) -> dict[str, Any]:
        return self._problem.results(self._optimum.x)

    @cached_property
    def _slopes(self) -> dict[str, Floats]:
        found: dict[str, Floats] = self._problem.traced.slopes(
            likelihood.summaries, self._optimum.x
        )
        return found

    @property
    def nobs(self) -> int:
        return sum(int(source.seen.sum()) for source in self._simulator.sources)

    @cached_property
    def conditional_aic(self) -> float:
        """Priors, penalties and the stock-recruit term are not data, and cost freedom."""
        optimum, of_data = (
            self._optimum,
            sum(float(term.value) for term in self._results["sources"].values()),
        )
        root = self._covariance_root(np.eye(len(optimum.x)))
        return 2 * of_data + 2 * float(np.vdot(root @ self._problem.data_hessian(optimum.x), root))

    def _model_notes(self) -> list[str]:
        return list(self._problem.notes)

    def _components(self) -> dict[str, float]:
        found: dict[str, float] = {}
        for source in self._simulator.sources:
            name = "catch" if source.kind == "catch" else source.name
            found[name] = found.get(name, 0.0) + float(self._results["sources"][source.key].value)
        others = self._results["others"]
        return found | {
            name: float(others[name]) for name in likelihood.OTHERS if others[name] != 0
        }

    def _parameters(self) -> Parameters:
        layout, x = self._problem.layout, self._optimum.x
        derived = [name for name in DERIVED if name not in layout.scalars]
        jacobian = np.column_stack([*(self._slopes[name] for name in derived), layout.jacobian(x)])
        lengths = np.linalg.norm(jacobian, axis=0)
        values = self._simulator.parameters(x[:, None])[:, 0]
        return Parameters(
            [*derived, *layout.names], values, jacobian, 1 / np.where(lengths > 0, lengths, 1)
        )

    def _scalars(self) -> list[Scalar]:
        return list(self._problem.layout.scalars.values())

    def _trajectories(self) -> dict[str, Trajectory]:
        years, found = self._problem.biology.years, {}
        for name in QUANTITIES:
            estimate = self._results[name][: len(years)]
            found[name] = Trajectory(
                years,
                estimate,
                self._slopes[name][:, : len(years)] / np.where(estimate > 0, estimate, 1),
            )
        return found

    def _degeneracies(self) -> list[str]:
        return description.degeneracies(self._problem, self._results)

    def _observations(self) -> pd.DataFrame:
        terms, sources = self._results["sources"], self._simulator.sources
        fitted, deviance, sd = (
            np.concatenate([each.rows(getattr(terms[each.key], name)) for each in sources])
            for name in ("fitted", "residual", "sd")
        )
        return self.model._observed().assign(fitted=fitted, sd=sd, deviance=deviance)

    def _class_of(self, source: str) -> str:
        return "Length" if source.endswith(" lengths") else "Age"

    def _compositions(self) -> list[str]:
        return [source.name for source in self._simulator.sources if source.kind == "composition"]

    def _with_known_m(self) -> IntegratedModel:
        held = {
            name: float(self.params[name])
            for name in ("log_m", "m_rise")
            if name in self._problem.layout.places
        }
        return self.model.update(**held)

    def _description(self) -> tuple[list[str], dict[str, str]]:
        return description.described(self)

    @property
    def _units(self) -> dict[str, str]:
        catch, stock = self.model._total_catch()[1], self._problem.biology.frame
        units = {
            "ssb": stock.ssb.units,
            "biomass": stock.ssb.units,
            "catch": catch,
            "fbar": "per year",
        }
        by_kind = {"catch": catch, "index": "", "composition": "proportion"}
        sources = {f"source:{each.name}": by_kind[each.kind] for each in self._simulator.sources}
        return units | sources | {"recruitment": stock.slots.main.units}

    # Estimates.

    @cached_property
    def stock(self) -> Stock:
        """The stock with the estimates, and with the fleets' catches as one."""
        with np.errstate(all="ignore"):
            simulator, x = self._simulator, self._optimum.x[:, None]
            return self._marked(simulator.stock(x), simulator, x)

    harvest = property(lambda self: self.stock.harvest, doc="Fishing mortality, by all fleets.")
    stock_n = property(lambda self: self.stock.stock_n)
    catch_n = property(lambda self: self.stock.catch_n)
    ssb = property(lambda self: self.stock.ssb)
    fbar = property(lambda self: self.stock.fbar)
    recruitment = property(lambda self: self.stock.recruitment)

    @property
    def curve(self) -> Recruitment:
        """The stock-recruit curve, which is the mean recruitment."""
        return self._simulator.curve(self._optimum.x[:, None])._lone()

    @property
    def b0(self) -> float:
        """The unfished SSB, with the first year's biology."""
        return float(self._results["b0"])

    @property
    def q(self) -> pd.Series:
        """Each index's catchability, where its selectivity is 1."""
        fleets = self._problem.fleets
        return pd.Series(
            {
                fleets[place].name: float(np.exp(each))
                for place, each in self._results["log_q"].items()
            },
            name="q",
        )

    def _labelled(self, name: str, values: Floats, labels: Any = ALL_AGES) -> xr.DataArray:
        years = self._problem.biology.years
        return Quant.on_grid(values[: len(years)].T, labels, years, "").to_xarray(name)

    @property
    def selectivity(self) -> dict[str, xr.DataArray]:
        """Each fleet's, by age and year, with a mean of 1 over the ages."""
        pairs = zip(self._problem.fleets, self._results["selectivity"], strict=True)
        return {
            fleet.name: self._labelled("selectivity", each, self._problem.biology.ages)
            for fleet, each in pairs
        }

    @property
    def catchability(self) -> dict[str, xr.DataArray]:
        """Each index's q times its selectivity."""
        selectivity = self.selectivity
        return {name: (selectivity[name] * q).rename("catchability") for name, q in self.q.items()}

    @property
    def index(self) -> dict[str, xr.DataArray]:
        """Each fitted index, in every year."""
        terms = self._results["sources"]
        return {
            each.name: self._labelled("index", terms[each.key].fitted)
            for each in self._simulator.sources
            if each.kind == "index"
        }

    @property
    def sd(self) -> dict[str, xr.DataArray]:
        """The sd of each source's log observations."""
        found = {}
        for source in self._simulator.sources:
            sd = (
                self._results["sources"][source.key]
                .sd[: len(source.seen)]
                .reshape(source.seen.shape)
            )
            labels = (
                [as_label(f"{each:g}") for each in source.labels]
                if source.kind == "composition"
                else ALL_AGES
            )
            found[source.name] = self._labelled("sd", np.where(source.seen, sd, np.nan), labels)
        return found
