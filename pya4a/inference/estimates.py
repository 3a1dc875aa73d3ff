"""Estimates with their derivatives, as each family hands them to the delta method."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from pya4a.arrays import Floats
from pya4a.errors import DataError
from pya4a.inference.priors import Scalar


class Parameters(NamedTuple):
    """Parameters as users see them.

    `jacobian` is (coordinates, parameters). `scales` make changes in different parameters
    comparable. A value is NaN where no observation bears on it. `scalars` are the parameters that
    have bounds of their own, and may have priors.
    """

    names: Sequence[str]
    values: Floats
    jacobian: Floats
    scales: Floats
    scalars: Sequence[Scalar] = ()


class Reparametrisation(NamedTuple):
    """The coordinates `x` at given parameters, with their derivatives by (coordinate, parameter).

    No coordinate has a mixed second derivative, so `curvatures` holds only the pure ones.
    """

    x: Floats
    slopes: Floats
    curvatures: Floats


class Trajectory(NamedTuple):
    """A positive quantity by year. `jacobian` is of its log, and is (coordinates, years).

    `own_variance` is what its log would have even if the parameters were known.
    """

    years: Sequence[int]
    estimate: Floats
    jacobian: Floats
    own_variance: Floats | float = 0.0


def check_alpha(alpha: float) -> None:
    if not isinstance(alpha, float) or not 0 < alpha < 1:
        raise DataError(f"alpha must be between 0 and 1, as 0.05 is for 95%, not {alpha!r}.")


def normal_quantile(alpha: float) -> float:
    check_alpha(alpha)
    return NormalDist().inv_cdf(1 - alpha / 2)
