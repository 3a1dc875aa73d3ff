"""How the assessor of a closed loop forecasts from an estimate to the advice year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from pya4a.advice.advice_rule import AdviceYear, MedianDraw
from pya4a.advice.inputs.assumptions import Assumptions
from pya4a.advice.inputs.mean_years import MeanYears
from pya4a.advice.lead_up import ForecastSettings, lead_up
from pya4a.advice.sam_method import sam_settings
from pya4a.advice.targets import STATUS_QUO, Target, intermediate_targets
from pya4a.arguments import count
from pya4a.assessment.fit import Fit
from pya4a.errors import DataError
from pya4a.objects import Stock
from pya4a.wording import suggestion

_OF_ASSUMPTIONS = ("years", "recruitment", "recruitment_years", "replace_recruits")
_OF_METHOD = ("method", "base_year", "f_noise", "exact")
_KNOWN = (*_OF_ASSUMPTIONS, *_OF_METHOD, "intermediate", "max_f", "draws", "seed")


@dataclass(frozen=True)
class LookAhead:
    """A procedure's forecast. `intermediate` is its target for the years before the advice year.

    A `base_year` is that for the real data, which end in `last_real_year`. It moves on with them.
    """

    settings: ForecastSettings
    intermediate: Target | None
    last_real_year: int

    @classmethod
    def of(
        cls, given: Mapping[str, Any] | None, max_f: float | None = None, last_real_year: int = 0
    ) -> "LookAhead":
        """Check the `forecast` of a `Procedure`."""
        if not isinstance(given, Mapping | None):
            raise DataError('forecast is a dict of settings, such as {"years": 5}.')
        given = given or {}
        for name in given.keys() - set(_KNOWN):
            raise DataError(f"forecast has no setting {name!r}. {suggestion(name, _KNOWN)}")
        MeanYears.of(given.get("years"))
        count(given.get("replace_recruits", 0), "replace_recruits", 0)
        sam = sam_settings(*(given.get(name) for name in _OF_METHOD))
        if sam is None and given.get("draws") is not None:
            raise DataError('In a procedure, only method="sam" forecasts with draws.')
        intermediate = intermediate_targets(given.get("intermediate"))
        if "intermediate" in given and not intermediate:
            raise DataError("In a procedure, lag=1 is how to have no intermediate year.")
        settings = ForecastSettings(
            assumptions=Assumptions(**{n: given[n] for n in _OF_ASSUMPTIONS if n in given}),
            sam=sam,
            draws=given.get("draws"),
            seed=count(given.get("seed", 0), "seed", 0),
            max_f=given.get("max_f", max_f),
        )
        return cls(settings, intermediate[0] if intermediate else None, last_real_year)

    @property
    def needs_fit(self) -> bool:
        """Tell whether the forecast needs the fit itself, and not only its stock."""
        return self.settings.sam is not None

    @property
    def can_take_many(self) -> bool:
        """Tell whether several draws' stocks, as iterations, each look ahead as it would alone.

        Other kinds of recruitment vary at random once there are iterations.
        """
        recruitment = self.settings.assumptions.recruitment
        is_fixed = recruitment is None or isinstance(recruitment, int | float)
        is_geomean = isinstance(recruitment, str) and recruitment.lower() == "geomean"
        return not self.needs_fit and (is_fixed or is_geomean)

    def to(
        self,
        advice_year: int,
        stock: Stock,
        fit: Fit | None,
        in_force: Sequence[Mapping[int, Target]],
    ) -> AdviceYear | MedianDraw:
        """Forecast to the advice year. `in_force` has each iteration's advice or target by year."""

        def targets_after(last_year: int) -> list[Target]:
            if stock.iterations > len(in_force) or last_year >= advice_year:
                raise DataError(
                    f"Its estimates must have one iteration, and end before {advice_year}."
                )
            years = range(last_year + 1, advice_year)
            return [self._target(_of_all([each.get(year) for each in in_force])) for year in years]

        source = fit if fit and self.needs_fit else stock
        year = lead_up(source, self._settings_for(stock), targets_after).year
        return MedianDraw(year) if self.needs_fit else year

    def _settings_for(self, stock: Stock) -> ForecastSettings:
        settings, sam = self.settings, self.settings.sam
        if sam is not None and sam.base_year is not None:
            base_year = sam.base_year + int(stock.years[-1]) - self.last_real_year
            return settings._replace(sam=sam._replace(base_year=base_year))
        is_production = any(each.production for each in stock.slots.assessment.dynamics)
        if sam is not None or is_production or settings.assumptions.recruitment is not None:
            return settings
        return settings._replace(assumptions=replace(settings.assumptions, recruitment="geomean"))

    def _target(self, in_force: Target | None) -> Target:
        """The TAC in force takes the place of the procedure's own catch or `max_catch`."""
        own = self.intermediate
        if own is None:
            return in_force or STATUS_QUO
        if in_force is None or in_force.kind != "catch":
            return own
        if own.kind == "catch":
            return in_force
        return own if own.max_catch is None else own._replace(max_catch=in_force.value)


def _of_all(targets: Sequence[Target | None]) -> Target | None:
    """Join the draws' targets of one year. They differ only where each has its own advice."""
    first = targets[0]
    if first is None or all(each is first for each in targets):
        return first
    return first._replace(value=np.array([cast(Target, each).value for each in targets]))
