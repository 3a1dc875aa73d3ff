"""The years over which a projection averages its biology, selectivity and discards."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pya4a.arguments import count, numbers_in
from pya4a.arrays import Flags, Floats
from pya4a.errors import DataError
from pya4a.objects.composite import whole_numbers
from pya4a.objects.quant import YEAR
from pya4a.wording import listing, spans, suggestion

# A count of the last years, or the years themselves, which may be text such as "2011-2024".
Period: TypeAlias = int | str | Iterable[int]
YearsChoice: TypeAlias = Period | Mapping[str, Period] | None


class MeanYears(NamedTuple):
    """Each part's period, as a count of last years or as the years. None is the default."""

    biology: int | tuple[int, ...] | None = None
    selectivity: int | tuple[int, ...] | None = None
    discards: int | tuple[int, ...] | None = None

    @classmethod
    def of(cls, given: YearsChoice) -> "MeanYears":
        """Check the user's `years`. One period serves all three parts."""
        if not isinstance(given, Mapping):
            period = _checked(given, "years")
            return cls(period, period, period)
        for part in given.keys() - set(cls._fields):
            raise DataError(f"years has no part {part!r}. {suggestion(str(part), cls._fields)}")
        return cls(**{part: _checked(each, f"years of {part}") for part, each in given.items()})


def _checked(period: Period | None, name: str) -> int | tuple[int, ...] | None:
    if period is None:
        return None
    if isinstance(period, str):
        period = numbers_in(period, name)
    if not np.iterable(period):
        return count(period, name)
    years = whole_numbers(period, name)
    if not years or len(set(years)) < len(years):
        raise DataError(f"{name} must list at least one year, and each only once.")
    return tuple(sorted(years))


class Averaged:
    """The years of one mean, among all the `years` of a stock. Grids are (age, year, draw)."""

    def __init__(
        self, years: Sequence[int], period: int | tuple[int, ...] | None, usual_count: int
    ) -> None:
        if period is None:
            period = min(usual_count, len(years))
        if isinstance(period, int):
            if period > len(years):
                raise DataError(
                    f"years is how many of the last years to average, so at most {len(years)}. "
                    "The length of a forecast is its horizon."
                )
            period = tuple(years[-period:])
        unknown = set(period) - set(years)
        if unknown:
            raise DataError(
                f"years lists {spans(sorted(unknown))}, but only {spans(years)} can be averaged."
            )
        self.years = list(period)
        self.flags: Flags = np.isin(years, period)[:, None]
        self._is_not_later = (np.array(years) <= period[-1])[:, None]

    def with_values(self, is_real: Flags) -> Flags:
        """Choose those of the years that have real values, or else the latest earlier ones."""
        is_real = is_real & self._is_not_later
        real_from_here_on = np.flip(np.flip(is_real, -2).cumsum(axis=-2), -2)  # Axis -2 is years.
        latest = real_from_here_on <= len(self.years)
        has_own = (is_real & self.flags).any(axis=-2, keepdims=True)
        return np.asarray(is_real & np.where(has_own, self.flags, latest))

    def of(self, grid: Floats | Flags) -> Floats:
        """Take these years of a grid."""
        return np.asarray(grid[..., self.flags[:, 0], :])

    def filled(self, grid: Floats, chosen: Flags) -> Floats:
        """Take these years of a grid, with the mean of the `chosen` cells in all the others."""
        return np.where(self.of(chosen), self.of(grid), mean_over(grid, chosen)[:, None])


def mean_over(grid: Floats, chosen: Flags) -> Floats:
    """Average the chosen years. The mean of none is NaN."""
    grid, chosen = np.broadcast_arrays(grid, chosen)
    with np.errstate(all="ignore"):
        return np.asarray(np.where(chosen, grid, 0).sum(axis=YEAR) / chosen.sum(axis=YEAR))


def note_on_years(**parts: Averaged) -> str:
    """Say which years each part is the mean of."""
    periods = {part: spans(each.years) for part, each in parts.items()}
    if len(set(periods.values())) == 1 and "selectivity" in periods:
        return f"Selectivity and biology are the means of {periods['selectivity']}."
    return f"The means are of {listing(f'{years} for {part}' for part, years in periods.items())}."
