"""Survival, catch and spawning biomass under constant rates of mortality within a year."""

import numpy as np

from pya4a.arrays import Floats


def baranov_catch(numbers: Floats, f: Floats, m: Floats) -> Floats:
    """C = F/Z · (1 − e^(−Z)) · N, with Z = F + M."""
    z = f + m
    return np.asarray(-numbers * f / z * np.expm1(-z))


def survival_to_spawning(f: Floats, m: Floats, f_spawn: Floats, m_spawn: Floats) -> Floats:
    """e^(−F·f_spawn − M·m_spawn). Where spawning precedes all fishing, F need not be known."""
    return np.asarray(np.exp(-np.where(f_spawn == 0, 0, f * f_spawn) - m * m_spawn))
