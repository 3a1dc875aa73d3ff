"""Survival, catch and spawning biomass under constant rates of mortality within a year."""

import numpy as np

from pya4a.arrays import Floats


def baranov_catch(numbers: Floats, f: Floats, m: Floats) -> Floats:
    """C = F/Z · (1 − e^(−Z)) · N, with Z = F + M."""
    z = np.maximum(f + m, 1e-300)
    return np.asarray(-numbers * f / z * np.expm1(-z))


def survival_to_spawning(f: Floats, m: Floats, f_spawn: Floats, m_spawn: Floats) -> Floats:
    """e^(−F·f_spawn − M·m_spawn). Where spawning precedes all fishing, F need not be known."""
    return np.asarray(np.exp(-np.where(f_spawn == 0, 0, f * f_spawn) - m * m_spawn))


def numbers_at_age(recruits: Floats, first_year: Floats, z: Floats, plusgroup: bool) -> Floats:
    """(age, year, …), from the recruits by year and the older ages of the first year."""
    survival, numbers = np.exp(-z), np.empty(z.shape)
    numbers[0], numbers[1:, 0] = recruits, first_year
    for age in range(1, len(z)):
        numbers[age, 1:] = numbers[age - 1, :-1] * survival[age - 1, :-1]
    for year in range(1, z.shape[1] * plusgroup):
        numbers[-1, year] += numbers[-1, year - 1] * survival[-1, year - 1]
    return numbers
