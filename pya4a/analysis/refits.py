"""Fits of variations on one model, and what every such set of them shows."""

import html
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Generic, TypeAlias, TypeVar

import pandas as pd

from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, refit_near
from pya4a.assessment.refused import RefusedFit, attempt, verdict
from pya4a.assessment.results import last_estimates
from pya4a.errors import FitWarning, warn
from pya4a.inference.batch import Executor, run_all

K = TypeVar("K", bound=Hashable)
Refit: TypeAlias = Fit | RefusedFit


def refit_all(
    fit: Fit,
    vary: Callable[[Model[Fit], K], Model[Fit]],
    keys: Sequence[K],
    executor: Executor | None,
) -> dict[K, Refit]:
    """Fit `vary(model, key)` for each key, starting from `fit`."""
    return dict(zip(keys, run_all(_refit, (fit, vary), keys, executor), strict=True))


def _refit(shared: tuple[Fit, Callable[[Model[Fit], K], Model[Fit]]], key: K) -> Refit:
    fit, vary = shared
    return attempt(lambda: refit_near(vary(fit.model, key), fit))


class Shown:
    """A result whose text is also what a notebook shows."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


class Refits(Shown, Generic[K]):
    """`base` is the fit that was varied, and `fits` holds each variation's, failed or not."""

    _KEY: str  # what tells the variations apart

    def __init__(self, base: Fit, fits: Mapping[K, Refit]) -> None:
        self.base, self.fits = base, dict(fits)
        if self.failed:
            warn(f"{'. '.join(self._failures())}. The rest stand.", FitWarning)
        if self.doubted:
            warn(f"{'. '.join(self._doubts())}.", FitWarning)

    @property
    def failed(self) -> list[K]:
        """The keys of the fits that did not converge, which are left out of every figure."""
        return [key for key, fit in self.fits.items() if not fit.converged]

    @property
    def converged_fits(self) -> dict[K, Fit]:
        """The fits that converged, by their keys."""
        return {k: fit for k, fit in self.fits.items() if isinstance(fit, Fit) and fit.converged}

    def _failures(self) -> list[str]:
        return [
            f"The fit with {self._KEY} {key} failed: "
            f"{'; '.join(self.fits[key].problems).rstrip('.')}"
            for key in self.failed
        ]

    @property
    def doubted(self) -> list[K]:
        """The keys of the fits that converged, but with problems where the base has none."""
        if self.base.problems:
            return []
        return [key for key, fit in self.converged_fits.items() if fit.problems]

    def _doubts(self) -> list[str]:
        return [
            f"The fit with {self._KEY} {key} converged, but {'; '.join(self.fits[key].problems)}"
            for key in self.doubted
        ]

    @property
    def problems(self) -> list[str]:
        """Why each fit failed or should be doubted."""
        return [*self._failures(), *self._doubts()]

    def overview(self) -> pd.DataFrame:
        """A row a fit: its verdict, its likelihood and its last estimates."""
        last = {key: last_estimates(fit) for key, fit in self.converged_fits.items()}
        rows = [verdict(fit) | last.get(key, {}) for key, fit in self.fits.items()]
        return pd.DataFrame(rows, pd.Index(list(self.fits), name=self._KEY))

    def _trajectories(self) -> pd.DataFrame:
        tables = [
            fit.table().assign(**{self._KEY: key}) for key, fit in self.converged_fits.items()
        ]
        if not tables:
            return self.base.table().assign(**{self._KEY: None})[:0]
        return pd.concat(tables, ignore_index=True)

    def _text(self, title: str, figures: pd.Series | pd.DataFrame) -> str:
        shown = figures.to_string(float_format="{:.3f}".format)
        return "\n".join([title, shown, *self.problems])
