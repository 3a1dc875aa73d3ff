"""What the optimiser needs of a model."""

from abc import ABC, abstractmethod

from pya4a.arrays import Floats


class Point(ABC):
    """An objective at the coordinates `x`. `value` is not finite where `x` is impossible."""

    x: Floats
    value: float

    @abstractmethod
    def gradient(self) -> Floats: ...

    @abstractmethod
    def hessian(self, exact: bool = True) -> Floats:
        """The second derivatives. If not `exact`, any stand-in that is never indefinite."""


class Objective(ABC):
    """A negative log-likelihood, in coordinates scaled so that a step of 1 is a modest change.

    `lower` and `upper` bound each coordinate, and may be infinite.
    """

    lower: Floats
    upper: Floats

    @abstractmethod
    def at(self, x: Floats) -> Point: ...
