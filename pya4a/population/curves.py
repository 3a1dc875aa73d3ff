"""Stock-recruit curves with their parameters, in the stock's own units.

A parameter may be an array with a value for each draw.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pya4a.arrays import Floats
from pya4a.errors import DataError


@dataclass(frozen=True, repr=False)
class Recruitment(ABC):
    """`sd` is that of log recruitment about the curve, which is the median."""

    _: KW_ONLY
    sd: Any = None

    def __post_init__(self) -> None:
        for name, value in self._parameters().items():
            try:
                numbers = np.array(value, float)
            except (TypeError, ValueError):
                numbers = np.array(np.nan)
            least = numbers >= 0 if name in ("sd", "rounding") else numbers > 0
            if not (least & np.isfinite(numbers)).all() or isinstance(value, str):
                raise DataError(
                    f"{type(self).__name__}'s {name} must be a number above zero, not "
                    f"{value!r:.60}."
                )
            self.__dict__[name] = numbers if numbers.ndim else float(numbers)

    def _parameters(self) -> dict[str, Any]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        sd = found.pop("sd")
        return found if sd is None else found | {"sd": sd}

    def _lone(self) -> Self:
        """With plain numbers, for parameters that hold one draw."""
        return replace(self, **{name: np.squeeze(v) for name, v in self._parameters().items()})

    @abstractmethod
    def __call__(self, ssb: Any) -> Floats:
        """The recruits from this SSB."""

    @abstractmethod
    def _settled(self, spawners_per_recruit: Floats) -> Floats:
        """The recruits that replace themselves: not above zero where the stock dies out."""

    @property
    @abstractmethod
    def _slope(self) -> Any:
        """Recruits for each unit of SSB, at the origin."""

    def __repr__(self) -> str:
        shown = [
            f"{name}={value:.5g}" if np.ndim(value) == 0 else f"{name}=<{np.size(value)} draws>"
            for name, value in self._parameters().items()
            if name != "rounding" or np.any(value)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


@dataclass(frozen=True, repr=False)
class BevHolt(Recruitment):
    """R = aS/(b + S)."""

    a: Any
    b: Any

    def __call__(self, ssb: Any) -> Floats:
        return np.asarray(self.a * ssb / (self.b + ssb))

    def _settled(self, spawners_per_recruit: Floats) -> Floats:
        return np.asarray(self.a - self.b / spawners_per_recruit)

    @property
    def _slope(self) -> Any:
        return self.a / self.b


@dataclass(frozen=True, repr=False)
class Ricker(Recruitment):
    """R = aS·exp(−b·S^power). A power other than 1 is the modified Ricker."""

    a: Any
    b: Any
    power: Any = 1.0

    def __call__(self, ssb: Any) -> Floats:
        return np.asarray(self.a * ssb * np.exp(-self.b * ssb**self.power))

    def _settled(self, spawners_per_recruit: Floats) -> Floats:
        excess = np.maximum(np.log(self.a * spawners_per_recruit), 0)
        return np.asarray((excess / self.b) ** (1 / self.power) / spawners_per_recruit)

    @property
    def _slope(self) -> Any:
        return self.a

    def __repr__(self) -> str:
        return super().__repr__().replace(", power=1)", ")").replace(", power=1,", ",")


@dataclass(frozen=True, repr=False)
class Hockey(Recruitment):
    """R = slope·min(S, breakpoint).

    With a `rounding` γ, the corner is smooth as in a fit:
    R = ½·slope·(S + √(b² + γ) − √((S − b)² + γ)).
    """

    slope: Any
    breakpoint: Any
    rounding: Any = 0.0

    @property
    def _reach(self) -> Any:
        return np.sqrt(self.breakpoint**2 + self.rounding)

    def __call__(self, ssb: Any) -> Floats:
        beyond = np.sqrt((ssb - self.breakpoint) ** 2 + self.rounding)
        share = 1 + (2 * self.breakpoint - ssb) / (self._reach + beyond)
        return np.asarray(self.slope / 2 * ssb * share)

    def _settled(self, spawners_per_recruit: Floats) -> Floats:
        need = 2 / (self.slope * spawners_per_recruit)
        shortfall = (self._reach - self.breakpoint) / (2 - need)
        viable = self._slope * spawners_per_recruit > 1
        return np.where(viable, self.slope * (self._reach - shortfall), 0)

    @property
    def _slope(self) -> Any:
        return self.slope / 2 * (1 + self.breakpoint / self._reach)


@dataclass(frozen=True, repr=False)
class Geomean(Recruitment):
    """R = mean, whatever the SSB."""

    mean: Any

    def __call__(self, ssb: Any) -> Floats:
        return np.asarray(self.mean + np.zeros_like(ssb, float))

    def _settled(self, spawners_per_recruit: Floats) -> Floats:
        return self(spawners_per_recruit)

    @property
    def _slope(self) -> Any:
        return np.inf


CURVES: dict[str, type[Recruitment]] = {
    each.__name__: each for each in (BevHolt, Ricker, Hockey, Geomean)
}
