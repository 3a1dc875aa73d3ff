"""The integrated model's objective, term by term, and the results that a fit shows."""

import math
from types import ModuleType
from typing import NamedTuple

import numpy as np

from pya4a.arrays import Floats
from pya4a.inference.autodiff.objective import Arrays
from pya4a.models.integrated.likelihood.equations import Shape, State

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_WEAK_SD = 5.0  # of recruitments about their mean
_EXCESS_WEIGHT = 1e3


class Term(NamedTuple):
    """One source's negative log-likelihood, and each cell's prediction, log residual and sd."""

    value: Floats
    fitted: Floats
    residual: Floats
    sd: Floats


class Terms:
    """The terms of the objective: `sources` for the data, and `others` for penalties and priors.

    The sds of the indices and of recruitment may come from ρ and a precision (Martell, T4.2, for
    the split of the variance). Early in the search, `data["added_sd"]` squared is added to each
    variance, which makes the optimum easier to approach.
    """

    def __init__(self, raw: Floats, data: Arrays, shape: Shape, xp: ModuleType = np) -> None:
        self.state = state = State(raw, data, shape, xp)
        self.xp, self.data, self.shape, p = state.xp, data, shape, state.p
        self.index_sd, self.recruitment_sd = p.get("index_sd", 0.0), p.get("recruitment_sd", 0.0)
        if "rho" in p:
            power = 0.5 if shape.split_variance else 1
            self.index_sd = (p["rho"] / p["precision"]) ** power
            self.recruitment_sd = ((1 - p["rho"]) / p["precision"]) ** power
        self.yields = [
            (each * state.weights[place]).sum(axis=1)
            for place, each in zip(state.fishing, state.caught, strict=True)
        ]
        self.sources: dict[str, Term] = {}
        self.log_q: dict[int, Floats] = {}
        for place, fleet in enumerate(shape.fleets):
            if fleet.fishes and not shape.pulse:
                self.sources[f"{place}:catch"] = self._catch(place)
            if fleet.index_kind:
                self.sources[f"{place}:index"] = self._index(place)
            if fleet.composition:
                self.sources[f"{place}:composition"] = self._composition(place)
        q_priors = ((data["fleets"][place]["log_q"], each) for place, each in self.log_q.items())
        of_q = (prior.nlogp(each, xp) for prior, each in q_priors if prior)
        self.others = {
            "recruitment": self._recruitment(),
            "selectivity": sum(map(self._selectivity, range(len(shape.fleets)))),
            "penalties": self._penalties(),
            "priors": data["priors"].nlogp(xp.stack([*p.values()]), xp).sum() + sum(of_q),
        }

    def _inflated(self, sd: Floats) -> Floats:
        return self.xp.sqrt(sd**2 + added**2) if (added := self.data["added_sd"]) else sd

    def _normal(self, residual: Floats, sd: Floats | float, seen: Floats | int) -> Floats:
        return (seen * (_HALF_LOG_2PI + self.xp.log(sd) + (residual / sd) ** 2 / 2)).sum()

    def _catch(self, place: int) -> Term:
        """Compute the lognormal likelihood of a fleet's catch (Martell, equations 2 and 3)."""
        xp, own = self.xp, self.data["fleets"][place]
        seen, sd = own["catch"] > 0, self._inflated(own["catch_sd"]) + 0 * own["catch"]
        fitted = xp.where(seen, self.yields[self.state.fishing.index(place)], 1)
        residual = xp.log(xp.where(seen, own["catch"], 1) / fitted)
        return Term(self._normal(residual, sd, seen), fitted, residual, sd)

    def _index(self, place: int) -> Term:
        """Compute the lognormal likelihood of an index (Martell, equations 5 and 6).

        A known se gets an additional variance, and log q is the unweighted mean of the log
        residuals (Butterworth and Rademeyer, B14 and B15).
        """
        xp, own = self.xp, self.data["fleets"][place]["index"]
        vulnerable = self.state.vulnerable(place)
        logs = xp.log(own.observed / vulnerable)
        self.log_q[place] = log_q = (own.seen * logs).sum() / own.seen.sum()
        sd = self.index_sd
        if self.shape.fleets[place].has_se:
            sd = xp.sqrt(own.se**2 + self.state.p[f"{place}:additional_sd"] ** 2)
        sd, residual = self._inflated(sd * own.spread), logs - log_q
        return Term(self._normal(residual, sd, own.seen), vulnerable * xp.exp(log_q), residual, sd)

    def _composition(self, place: int) -> Term:
        """Compute the likelihood of a fleet's age or length compositions.

        The multivariate logistic centres the log residuals in each year (Martell, equations 7 and
        8, multiplied by ½). The adjusted lognormal weights each squared log residual by the
        observed proportion (Butterworth and Rademeyer, B16, B18 and B23).
        """
        xp, own = self.xp, self.data["fleets"][place]
        seen, observed, pooling = own["composition"]
        pooled = (self.state.composition(place)[:, None] @ pooling)[:, 0] + 1e-100
        fitted = pooled / pooled.sum(axis=1, keepdims=True)
        residual = xp.log(observed / xp.where(seen, fitted, 1))
        count, weights = seen.sum(), observed
        if self.shape.fleets[place].composition == "logistic":
            bins = seen.sum(axis=1, keepdims=True)
            residual = seen * (residual - residual.sum(axis=1, keepdims=True) / xp.maximum(bins, 1))
            count, weights = count - (bins > 0).sum(), xp.ones_like(observed)
        squares = (weights * residual**2).sum()
        if self.shape.fleets[place].fixed_sd:
            sd = self._inflated(own["composition_sd"])
            misfit = squares / sd**2 / 2
        else:  # The misfit is then a constant, which iSCAM leaves out of the logistic.
            sd = xp.sqrt(squares / count + self.data["added_sd"] ** 2 / 100)
            misfit = count / 2 if self.shape.fleets[place].composition == "lognormal" else 0
        value = count * xp.log(sd) - xp.log(weights).sum() / 2 + misfit
        return Term(own["composition_weight"] * value, fitted, residual, sd / xp.sqrt(weights))

    def _recruitment(self) -> Floats:
        """Compute the penalty on recruitment about the curve (Martell, equations 9 and 10).

        log R − log curve(S) + τ²/2 is normal with the sd τ.
        """
        state, lag, sd = self.state, self.shape.lag, self._inflated(self.recruitment_sd)
        self.log_median_recruits = state.log_recruits(self.xp.roll(state.ssb, lag)) - sd**2 / 2
        residual = self.xp.log(state.numbers[:, 0]) - self.log_median_recruits
        return self._normal(residual, sd, self.data["on_curve"])

    def _selectivity(self, place: int) -> Floats | float:
        """Compute the penalties on a fleet's selectivity.

        Those on curvature and on a dome are from Martell's guide. The smoothing penalty is
        Butterworth and Rademeyer's.
        """
        xp, own = self.xp, self.data["fleets"][place]
        if not self.shape.fleets[place].penalised:
            return 0.0
        logs, (curvature, dome, smoothing) = self.state.log_points[place], own["penalties"]
        by_year = curvature / logs.shape[1] * (xp.diff(logs, 2) ** 2).sum(axis=1)
        by_year = by_year + dome * (xp.minimum(xp.diff(logs), 0) ** 2).sum(axis=1)
        values = xp.exp(logs)
        scaled = values / values.mean(axis=1, keepdims=True)
        by_period = smoothing * (xp.diff(scaled, 2) ** 2).sum(axis=1)
        return by_year @ own["years_in_period"] + by_period.sum()

    def _penalties(self) -> Floats:
        """Sum the remaining penalties.

        They are a weak one on the recruits about their mean, one on a pulse that takes too much,
        the steps of M's random walk (Martell, T4.7), and any prior on the mean log F.
        """
        xp, state, data = self.xp, self.state, self.data
        mean = state.p.get("log_mean_recruitment", xp.log(state.r0))
        total = self._normal(state.raw["recruits"] - mean, _WEAK_SD, data["about_mean"])
        total = total + _EXCESS_WEIGHT * state.excess.sum()
        if "first_year" in state.raw:
            initial = state.p.get("log_initial_recruitment", mean)
            total = total + self._normal(state.raw["first_year"] - initial, _WEAK_SD, 1)
        if "m_walk" in state.raw:
            total = total + self._normal(state.raw["m_walk"][1:], data["m_walk_sd"], 1)
        if data["mean_f"] and not self.shape.pulse:
            fished = {place: data["fleets"][place]["catch"] > 0 for place in state.fishing}
            summed = sum((state.raw[f"{place}:f"] * each).sum() for place, each in fished.items())
            total = total + data["mean_f"].nlogp(summed / sum(map(np.sum, fished.values())), xp)
        return total


def nlogl(raw: Floats, data: Arrays, shape: Shape, xp: ModuleType = np) -> Floats:
    """Sum the objective. With a `data["penalty_weight"]` of 0 it is that of the data alone."""
    terms = Terms(raw, data, shape, xp)
    of_data = sum(term.value for term in terms.sources.values())
    return of_data + data["penalty_weight"] * sum(terms.others.values())


def summaries(raw: Floats, data: Arrays, shape: Shape) -> Arrays:
    """Return the quantities for which the fit reports standard errors."""
    return _summaries(Terms(raw, data, shape))


def _summaries(terms: Terms) -> Arrays:
    state, catch = terms.state, sum(terms.yields)
    biomass = (state.numbers * terms.data["stock_wt"]).sum(axis=1)
    return {
        "ssb": state.ssb,
        "fbar": state.f @ terms.data["fbar_shares"],
        "recruitment": state.numbers[:, 0],
        "catch": catch,
        "biomass": biomass,
        "depletion": state.ssb / state.b0,
        "harvest_rate": catch / biomass,
        "log_r0": state.xp.log(state.r0),
        "steepness": state.steepness,
    }


def results(raw: Floats, data: Arrays, shape: Shape) -> Arrays:
    """Return everything that a fit or a simulation reads from the equations."""
    terms = Terms(raw, data, shape)
    state, stack = terms.state, terms.xp.stack
    return _summaries(terms) | {
        "sources": terms.sources,
        "others": terms.others,
        "log_q": terms.log_q,
        "numbers": state.numbers,
        "m": state.m,
        "partial": stack(state.partial),
        "caught": stack(state.caught),
        "weights": stack([state.weights[place] for place in state.fishing]),
        "fleet_weights": stack(state.weights),
        "log_median_recruits": terms.log_median_recruits,
        "yields": stack(terms.yields),
        "selectivity": stack(state.selectivity),
        "excess": state.excess,
        "b0": state.b0,
        "recruitment_sd": terms.recruitment_sd,
        "index_sd": terms.index_sd,
        "curve": stack([state.a, state.b, state.p.get("gamma", 1.0), terms.recruitment_sd]),
    }
