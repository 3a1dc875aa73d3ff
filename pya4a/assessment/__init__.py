"""The contract of a model family: the registry, and the abilities that a family may have."""

from pya4a.assessment.abilities import (
    CanAdvise,
    CanDropIndex,
    CanPeel,
    CanPredictIndices,
    CanPredictRecruits,
    CanScaleM,
    CanSimulate,
)
from pya4a.assessment.registry import register
from pya4a.assessment.simulator import Simulator

__all__ = [
    "CanAdvise",
    "CanDropIndex",
    "CanPeel",
    "CanPredictIndices",
    "CanPredictRecruits",
    "CanScaleM",
    "CanSimulate",
    "Simulator",
    "register",
]
