"""SAM's stochastic forecast, as a basis for advice from a state-space fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pya4a.advice.basis import Assessed, Basis, DrawsChoice, check_forecast_size
from pya4a.advice.inputs.assessed import assessed, past_of
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.inputs.projection_inputs import note_on_units
from pya4a.advice.inputs.recruitment import recruitment_years_of
from pya4a.advice.inputs.sam_tables import SamTables
from pya4a.arguments import count, generator, is_number
from pya4a.arrays import Floats
from pya4a.assessment.abilities import HasStates, require
from pya4a.assessment.fit import Fit
from pya4a.assessment.paths import Paths
from pya4a.assessment.results import converged_fit
from pya4a.errors import DataError, warn
from pya4a.population.curves import Geomean
from pya4a.population.equilibrium import BIOLOGY, Pattern
from pya4a.population.path_projection import PathProjection, PathYear
from pya4a.wording import spans

USUAL_PATHS = 1000
USUAL_RECRUITMENT_YEARS = 10
_VERB = 'method="sam"'


class SamSettings(NamedTuple):
    """The settings that only SAM's method has."""

    base_year: int | None
    f_noise: bool
    exact: bool


def sam_settings(
    method: str | None, base_year: int | None, f_noise: bool | None, exact: bool | None
) -> SamSettings | None:
    """Check the method, and return the settings of SAM's if that is the one chosen."""
    given = {"base_year": base_year, "f_noise": f_noise, "exact": exact}
    if method is None:
        for name in (name for name, value in given.items() if value is not None):
            raise DataError(f"{name} is a setting of {_VERB}.")
        return None
    if not isinstance(method, str) or method.lower() != "sam":
        raise DataError(f'method is "sam", or is left out for the usual one, not {method!r:.60}.')
    for name in ("f_noise", "exact"):
        if not isinstance(given[name], bool | np.bool_ | None):
            raise DataError(f"{name} must be True or False, not {given[name]!r:.60}.")
    return SamSettings(
        base_year=None if base_year is None else count(base_year, "base_year", 0),
        f_noise=True if f_noise is None else bool(f_noise),
        exact=bool(exact),
    )


class SamMethod:
    """Checks a fit and the settings, and can then draw the `basis` of a forecast."""

    def __init__(
        self, source: Assessed, settings: SamSettings, assumptions: Assumptions, draws: DrawsChoice
    ) -> None:
        if not isinstance(source, Fit):
            raise DataError(f"{_VERB} needs a state-space fit, not {type(source).__name__}.")
        self._fit = require(converged_fit(source, "Advice"), HasStates, _VERB)
        self._settings, self._assumptions = settings, assumptions
        self._size = USUAL_PATHS if draws is None else count(draws, "draws", 2)
        self._estimates = self._fit.state_estimates()
        self._stock = assessed(self._fit.stock)
        self.last_year = int(self._stock.years[-1])

        earlier, last = self._estimates.years[-2:]
        self.base_year = last if settings.base_year is None else settings.base_year
        if self.base_year not in (earlier, last):
            raise DataError(f"base_year is the model's last year, {last}, or else {earlier}.")
        if assumptions.replace_recruits:
            raise DataError(
                f"{_VERB} takes no replace_recruits. To draw the recruits of {last} as later ones "
                f"are drawn, give base_year={earlier}."
            )

    def basis(self, end: int, seed: int | None) -> Basis:
        """Draw the paths from the base year to the year `end`."""
        stock, random = self._stock, generator(seed)
        years = range(self.base_year, max(end, self.base_year) + 1)
        check_forecast_size(stock, len(years), self._size)
        paths = self._fit.drawn_paths(self.base_year, len(years), self._size, random)
        chosen = MeanYears.of(self._assumptions.years)
        tables = SamTables(self._estimates, chosen, years, paths.biology)
        if tables.doubts:
            warn(" ".join(tables.doubts))
        path_years = self._path_years(paths, tables, len(years))
        pool, pooled_years, on_recruits = self._recruits()
        years_used = {"biology": tables.biology_years}
        if pooled_years:
            years_used["recruitment"] = pooled_years
        notes = [
            on_recruits,
            *self._notes(paths, has_own_selectivity=tables.selectivity is None),
            *tables.notes,
            *note_on_units(stock),
            *tables.doubts,
            *stock.slots.assessment.notes,
        ]
        projection = PathProjection(
            past={
                name: np.broadcast_to(values, (len(values), self._size))
                for name, values in past_of(stock).items()
            },
            notes=notes,
            years_used=years_used,
            is_catch_exact=self._settings.exact,
            pattern=path_years[-1].pattern,
            survivors=paths.stock_n,
            curve=Geomean(float(np.exp(np.log(pool).mean()))),
            lag=int(stock.ages[0]),
            estimated=False,
            pool=np.broadcast_to(pool[:, None], (len(pool), self._size)),
            survival_sd=paths.survival_sd,
            survival_correlations=paths.survival_correlations,
            base_numbers=paths.stock_n,
            years=path_years,
        )
        iterations = tuple(range(1, self._size + 1))
        projected = self.last_year + 1 - self.base_year
        return Basis(stock, projection, random, iterations, assessed_years_projected=projected)

    def _path_years(self, paths: Paths, tables: SamTables, length: int) -> list[PathYear]:
        """Let F walk on from the base year, and give each year its biology."""
        fbar_rows = self._stock.slots.fbar_rows
        if not paths.harvest[fbar_rows].any():
            raise DataError(f"There was no fishing in {self.base_year}, so {_VERB} has no F.")

        def pattern_of(selectivity: Floats, place: int) -> Pattern:
            own = tables.of_year(place)
            return Pattern(
                parts=("landings", "discards"),
                landed=(True, False),
                partial_f=np.array([own["landed"], 1 - own["landed"]]) * selectivity,
                catch_wt=np.array(np.broadcast_arrays(own["landings_wt"], own["discards_wt"])),
                plusgroup=self._stock.plusgroup is not None,
                fbar_rows=fbar_rows,
                pulse=False,
                **{slot: own[slot] for slot in BIOLOGY},
            )

        steps = paths.f_steps if self._settings.f_noise and tables.selectivity is None else None
        found, f = [], paths.harvest
        for place in range(length):
            if place and steps is not None:
                f = f * np.exp(steps[place - 1])
            fbar = f[fbar_rows].mean(axis=0)
            own_selectivity = f / fbar
            selectivity = own_selectivity if tables.selectivity is None else tables.selectivity
            pattern = pattern_of(selectivity if place else own_selectivity, place)
            # SAM ages a year's fish with the next year's M, and with any chosen selectivity
            # even in the base year.
            next_m = tables.of_year(min(place + 1, length - 1))["m"]
            ageing = replace(pattern, partial_f=selectivity[None], m=next_m)
            found.append(PathYear(pattern, fbar, tables.of_year(place)["catch_wt"], ageing))
        return found

    def _recruits(self) -> tuple[Floats, list[int], str]:
        """Return the recruits from which each path draws, their years, and a note on them."""
        choice, wanted = self._assumptions.recruitment, self._assumptions.recruitment_years
        if is_number(choice) and choice > 0 and wanted is None:
            note = "Recruitment is as given, with no variation of its own."
            return np.array([float(choice)]), [], note
        name = "resample" if choice is None else choice
        if not isinstance(name, str) or name.lower() not in ("resample", "geomean"):
            raise DataError(
                f'{_VERB} uses no curve. Its recruitment is "resample" or "geomean", which may '
                "have recruitment_years, or else one number."
            )
        all_years = self._estimates.years
        years = all_years[-USUAL_RECRUITMENT_YEARS:]
        if wanted is not None:
            years = sorted(set(recruitment_years_of(wanted, all_years)) & set(all_years))
        if not years:
            raise DataError(f"recruitment_years must be among {spans(all_years)}.")
        recruits = self._estimates.stock_n[0, np.isin(all_years, years)]
        if name.lower() == "resample":
            return (
                recruits,
                years,
                f"Recruitment is resampled from the estimates of {spans(years)}.",
            )
        mean = np.exp(np.log(recruits).mean(keepdims=True))
        return (
            mean,
            years,
            f"Recruitment is the geometric mean of {spans(years)}. It does not vary.",
        )

    def _notes(self, paths: Paths, has_own_selectivity: bool) -> list[str]:
        base = self.base_year
        if not has_own_selectivity or not self._settings.f_noise:
            on_f = "F takes no random steps."
        elif paths.f_steps is None:
            on_f = "F takes no random steps, since fmodel has no random walk over the years."
        else:
            on_f = "F takes a step of its random walk each year."
        if has_own_selectivity:
            on_f += " Each path keeps its own selectivity."
        on_targets = "Targets are for the median of the paths."
        if self._settings.exact:
            on_targets = "Each path takes a target catch. Other targets are for the median."
        return [
            f"This is SAM's method: {self._size:,} paths start from the numbers and F of {base}. "
            "Earlier years have their point estimates.",
            f"The recruits of {base} are drawn from the fit's estimate.",
            on_f,
            on_targets,
        ]
