"""Fits of variations on one model, and what every such set of them shows."""

import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model
from pya4a.assessment.refused import RefusedFit, attempt, verdict
from pya4a.errors import FitWarning, warn
from pya4a.inference.batch import Executor, run_all

K = TypeVar("K", bound=Hashable)
Refit: TypeAlias = Fit[Any] | RefusedFit


def refit_all(
    fit: Fit[Any], vary: Callable[[Any, K], Model], keys: Sequence[K], executor: Executor | None
) -> dict[K, Refit]:
    """Fit `vary(model, key)` for each key, starting from `fit`."""
    return dict(zip(keys, run_all(_refit, (fit, vary), keys, executor), strict=True))


def _refit(shared: tuple[Fit[Any], Callable[[Any, K], Model]], key: K) -> Refit:
    fit, vary = shared
    return attempt(lambda: vary(fit.model, key)._fit_near(fit))


def last_estimates(fit: Fit[Any]) -> dict[str, float]:
    """Each quantity in the last year with a catch."""
    return estimates_in(fit, fit.model._catch_years[-1])


def estimates_in(fit: Fit[Any], year: int) -> dict[str, float]:
    return {
        name: float(each.estimate[each.years.index(year)])
        for name, each in fit._trajectories().items()
        if year in each.years
    }


class Shown:
    """A result whose text is also what a notebook shows."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Refits(Shown):
    """`base` is the fit that was varied, and `fits` holds each variation's, failed or not."""

    _KEY: str  # what tells the variations apart

    def __init__(self, base: Fit[Any], fits: Mapping[Any, Refit]) -> None:
        self.base, self.fits = base, dict(fits)
        if self.failed:
            warn(f"{'. '.join(self._failures())}. The rest stand.", FitWarning)
        if self._doubted:
            warn(f"{'. '.join(self._doubts())}.", FitWarning)

    @property
    def failed(self) -> list[Any]:
        """The keys of the fits that did not converge, which are left out of every figure."""
        return [key for key, fit in self.fits.items() if not fit.converged]

    @property
    def _sound(self) -> dict[Any, Fit[Any]]:
        return {k: fit for k, fit in self.fits.items() if isinstance(fit, Fit) and fit.converged}

    def _failures(self) -> list[str]:
        return [
            f"The fit with {self._KEY} {key} failed: "
            f"{'; '.join(self.fits[key].problems).rstrip('.')}"
            for key in self.failed
        ]

    @property
    def _doubted(self) -> list[Any]:
        """The keys of the fits that converged, but with problems where the base has none."""
        if self.base.problems:
            return []
        return [key for key, fit in self._sound.items() if fit.problems]

    def _doubts(self) -> list[str]:
        return [
            f"The fit with {self._KEY} {key} converged, but {'; '.join(self.fits[key].problems)}"
            for key in self._doubted
        ]

    def overview(self) -> pd.DataFrame:
        """A row a fit: its verdict, its likelihood and its last estimates."""
        last = {key: last_estimates(fit) for key, fit in self._sound.items()}
        rows = [verdict(fit) | last.get(key, {}) for key, fit in self.fits.items()]
        return pd.DataFrame(rows, pd.Index(list(self.fits), name=self._KEY))

    def _trajectories(self) -> pd.DataFrame:
        tables = [fit.table().assign(**{self._KEY: key}) for key, fit in self._sound.items()]
        if not tables:
            return self.base.table().assign(**{self._KEY: None})[:0]
        return pd.concat(tables, ignore_index=True)

    def _text(self, title: str, figures: pd.Series | pd.DataFrame) -> str:
        shown = figures.to_string(float_format="{:.3f}".format)
        return "\n".join([title, shown, *self._failures(), *self._doubts()])
