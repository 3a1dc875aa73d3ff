"""Priors, and the single parameters that may be fixed or carry one."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from types import ModuleType
from typing import NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import betaln

from pya4a.arguments import is_number
from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.wording import amount, listing

Numbers: TypeAlias = float | Floats
KINDS = ("uniform", "normal", "lognormal", "beta", "gamma")
_EDGE = 1e-6  # Bounds move inwards by this share, since a density may be undefined on them.
_WALL = 1e4  # The weight of the penalty on a derived quantity, such as log q, beyond its bounds.


@dataclass(frozen=True, repr=False)
class Prior:
    """A parameter's prior distribution, with any bounds and a starting value.

    It is usually built by `Prior.uniform`, `normal`, `lognormal`, `beta` or `gamma`.

    Parameters
    ----------
    kind
        The name of one of those five distributions.
    a, b
        Its two numbers, in the order in which the method of that name takes them.
    lower, upper
        Bounds on the parameter. The density is not rescaled for them, except for a beta.
    start
        The value from which the search starts.

    Examples
    --------
    >>> pya4a.Prior("normal", 0.7, 0.1, upper=1)
    Prior.normal(0.7, 0.1, upper=1)
    """

    kind: str
    a: float
    b: float
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    start: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise DataError(f"A prior's kind is one of {listing(KINDS)}, not {self.kind!r}.")
        for name in ("a", "b", "lower", "upper", "start"):
            value = getattr(self, name)
            if not is_number(value) and (value is not None or name in "ab"):
                raise DataError(f"A prior's {name} must be a finite number, not {value!r}.")
            self.__dict__[name] = None if value is None else float(value)
        positive = min(self.a, self.b) if self.kind in ("beta", "gamma") else self.b
        if self.kind != "uniform" and positive <= 0:
            what = "sd" if self.kind.endswith("normal") else "two numbers"
            raise DataError(f"{self} is impossible: its {what} must be above zero.")
        lower, upper = self.support
        if lower >= upper:
            raise DataError(f"{self} is impossible: it leaves no room between its bounds.")
        if self.start is not None and not lower <= self.start <= upper:
            raise DataError(
                f"The start {self.start:g} is outside the bounds {lower:g} to {upper:g}."
            )

    @classmethod
    def uniform(cls, lower: float, upper: float, *, start: float | None = None) -> Self:
        """Build a uniform prior.

        Parameters
        ----------
        lower, upper
            The ends of the range.
        start
            The value from which the search starts.

        Returns
        -------
        Prior

        Examples
        --------
        >>> pya4a.Prior.uniform(0.2, 1).support
        (0.2, 1.0)
        """
        return cls("uniform", lower, upper, start=start)

    @classmethod
    def normal(cls, mean: float, sd: float, **limits: float) -> Self:
        """Build a normal prior.

        Parameters
        ----------
        mean, sd
            The mean and the standard deviation.
        **limits
            Any of `lower`, `upper` and `start`, as for `Prior`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> pya4a.Prior.normal(-1.5, 0.1)
        Prior.normal(-1.5, 0.1)
        """
        return cls("normal", mean, sd, **limits)

    @classmethod
    def lognormal(cls, log_mean: float, sd: float, **limits: float) -> Self:
        """Build a lognormal prior.

        Parameters
        ----------
        log_mean, sd
            The mean and the standard deviation of the parameter's log.
        **limits
            Any of `lower`, `upper` and `start`, as for `Prior`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> pya4a.Prior.lognormal(np.log(0.3), 0.5)
        Prior.lognormal(-1.20397, 0.5)
        """
        return cls("lognormal", log_mean, sd, **limits)

    @classmethod
    def beta(cls, a: float, b: float, **limits: float) -> Self:
        """Build a beta prior.

        Parameters
        ----------
        a, b
            The two shapes. The density is of the parameter scaled to 0 to 1 between its bounds.
        **limits
            Any of `lower`, `upper` and `start`, as for `Prior`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> pya4a.Prior.beta(3, 2, lower=0.2, upper=1)
        Prior.beta(3, 2, lower=0.2, upper=1)
        """
        return cls("beta", a, b, **limits)

    @classmethod
    def gamma(cls, shape: float, rate: float, **limits: float) -> Self:
        """Build a gamma prior.

        Parameters
        ----------
        shape, rate
            The shape and the rate. The mean is shape/rate.
        **limits
            Any of `lower`, `upper` and `start`, as for `Prior`.

        Returns
        -------
        Prior

        Examples
        --------
        >>> pya4a.Prior.gamma(2, 10, start=0.2)
        Prior.gamma(2, 10, start=0.2)
        """
        return cls("gamma", shape, rate, **limits)

    @property
    def support(self) -> tuple[float, float]:
        """The lowest and the highest value that the prior allows."""
        own = {"uniform": (self.a, self.b), "lognormal": (0, math.inf), "gamma": (0, math.inf)}
        lower, upper = own.get(self.kind, (-math.inf, math.inf))
        return (
            lower if self.lower is None else max(lower, self.lower),
            upper if self.upper is None else min(upper, self.upper),
        )

    def __repr__(self) -> str:
        limits = {"lower": self.lower, "upper": self.upper, "start": self.start}
        given = [f", {name}={value:g}" for name, value in limits.items() if value is not None]
        return f"Prior.{self.kind}({self.a:g}, {self.b:g}{''.join(given)})"


class Density(NamedTuple):
    """All kinds of prior in one formula, so that its fields may be arrays of several priors.

    −log p = constant + slope·x + ½·precision·(x − mean)² + ½·log_precision·(log x − mean)²
             − left·log(x − lower) − right·log(upper − x), plus a penalty outside the bounds.
    """

    constant: Numbers = 0.0
    slope: Numbers = 0.0
    mean: Numbers = 0.0
    precision: Numbers = 0.0
    log_precision: Numbers = 0.0
    left: Numbers = 0.0
    right: Numbers = 0.0
    lower: Numbers = -1e30
    upper: Numbers = 1e30

    @classmethod
    def of(
        cls, prior: Prior | None, name: str, lower: float = -math.inf, upper: float = math.inf
    ) -> Self:
        """Build a prior's density. By default a beta spans the parameter's `lower` to `upper`."""
        if prior is None:
            return cls()
        a, b, (low, high) = prior.a, prior.b, prior.support
        if prior.kind == "uniform":
            return cls(math.log(b - a), lower=low, upper=high)
        if prior.kind == "gamma":
            return cls(math.lgamma(a) - a * math.log(b), b, left=a - 1, lower=0.0)
        if prior.kind == "beta":
            low = low if math.isfinite(low) else lower
            high = high if math.isfinite(high) else upper
            if not math.isfinite(high - low) or high <= low:
                raise DataError(f"The beta prior of {name} needs both lower= and upper=.")
            constant = float(betaln(a, b)) + (a + b - 1) * math.log(high - low)
            return cls(constant, left=a - 1, right=b - 1, lower=low, upper=high)
        constant = math.log(b) + math.log(2 * math.pi) / 2
        if prior.kind == "normal":
            low, high = max(low, -1e30), min(high, 1e30)
            return cls(constant, mean=a, precision=b**-2, lower=low, upper=high)
        return cls(constant, mean=a, log_precision=b**-2, left=-1.0, lower=0.0)

    @classmethod
    def stack(cls, densities: Sequence["Density"]) -> Self:
        return cls(*np.array(densities, float).reshape(-1, len(cls._fields)).T)

    def nlogp(self, x: Floats, xp: ModuleType = np) -> Floats:
        """Return the negative log density. `x` may be complex, for complex-step derivatives."""
        above, below = x - self.lower, self.upper - x
        logs = [xp.log(xp.where(gap.real > 1e-100, gap, 1e-100)) for gap in (above, below)]
        outside = xp.where(above.real < 0, above, 0) + xp.where(below.real < 0, below, 0)
        squares = self.precision * (x - self.mean) ** 2
        squares = squares + self.log_precision * (logs[0] - self.mean) ** 2
        ends = self.left * logs[0] + self.right * logs[1]
        total: Floats = self.constant + self.slope * x + squares / 2 - ends + _WALL * outside**2
        return total


class Scalar(NamedTuple):
    """One parameter, in its own units. If `logged`, its coordinate is its log."""

    name: str
    start: float
    lower: float
    upper: float
    logged: bool
    prior: Prior | None = None
    density: Density = Density()

    @property
    def fixed(self) -> bool:
        return self.lower == self.upper

    def coordinate(self, value: float) -> float:
        return (math.log(value) if value > 0 else -math.inf) if self.logged else value

    def value(self, x: Floats) -> Floats:
        return np.exp(x) if self.logged else x


def scalar(
    name: str, setting: object, usual: float, lower: float, upper: float, logged: bool = False
) -> Scalar:
    """Build a parameter from its `setting`: a fixed number, a Prior, or None for no prior.

    `lower` and `upper` are its valid range, and `usual` is its default start.
    """
    within = f"its range of {lower:g} to {upper:g}"
    if is_number(setting):
        if not lower <= setting <= upper or (logged and setting <= 0):
            raise DataError(f"{name} is {setting:g}, outside {within}.")
        return Scalar(name, float(setting), float(setting), float(setting), logged)
    if setting is not None and not isinstance(setting, Prior):
        raise DataError(
            f"{name} must be a number, which fixes it, or a Prior, not {setting!r:.60}."
        )
    low, high = setting.support if setting else (lower, upper)
    low, high = max(low, lower), min(high, upper)
    if low >= high:
        raise DataError(f"The prior of {name} is impossible: {setting} lies outside {within}.")
    start = setting.start if setting else None
    if start is not None and not low <= start <= high:
        raise DataError(
            f"The start of {name}, {start:g}, is outside its bounds {low:g} to {high:g}."
        )
    edge = _EDGE * min(high - low, 1)
    low, high = (low * (1 + _EDGE), high * (1 - _EDGE)) if logged else (low + edge, high - edge)
    if start is None:
        start = usual
        if setting and setting.kind in ("normal", "lognormal"):
            start = setting.a if setting.kind == "normal" else math.exp(min(setting.a, 700))
        if not low < start < high:
            inside = min(max(start, low + 1), high - 1)
            start = (low + high) / 2 if math.isfinite(high - low) else inside
    density = Density.of(setting, name, lower, upper)
    return Scalar(name, min(max(start, low), high), low, high, logged, setting, density)


def describe_scalars(
    scalars: Iterable[Scalar], values: pd.Series, errors: pd.Series
) -> dict[str, str]:
    """Describe each parameter's estimate and prior for a summary, from values by name."""
    described = {}
    for each in scalars:
        rounded = float(f"{errors[each.name]:.3g}")
        error = "" if math.isnan(rounded) else f" (se {amount(rounded)})"
        estimate = f"{amount(values[each.name])}{error}" + (f", {each.prior}" if each.prior else "")
        described[each.name] = f"fixed at {each.start:g}" if each.fixed else estimate
    return described
