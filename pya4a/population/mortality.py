"""Survival, catch and spawning biomass under constant rates of mortality within a year."""

from types import ModuleType
from typing import cast

import numpy as np

from pya4a.arrays import Floats


def mean_survival(z: Floats, xp: ModuleType = np) -> Floats:
    """Return (1 − e^(−Z))/Z, the mean share that is alive over a year. `xp` is NumPy or JAX's."""
    z = xp.maximum(z, 1e-300)
    return cast(Floats, -xp.expm1(-z) / z)


def baranov_catch(numbers: Floats | float, f: Floats, m: Floats, xp: ModuleType = np) -> Floats:
    """Return Baranov's (1918) catch, C = F/Z · (1 − e^(−Z)) · N, with Z = F + M."""
    return numbers * f * mean_survival(f + m, xp)


def survival_to_spawning(f: Floats, m: Floats, f_spawn: Floats, m_spawn: Floats) -> Floats:
    """Return the share alive at spawning, e^(−F·f_spawn − M·m_spawn).

    F may be NaN where `f_spawn` is 0.
    """
    return np.asarray(np.exp(-np.where(f_spawn == 0, 0, f * f_spawn) - m * m_spawn))


def numbers_at_age(recruits: Floats, first_year: Floats, z: Floats, plusgroup: bool) -> Floats:
    """Project cohorts as (age, year, …) by N′ = N·e^(−Z) (Martell's iSCAM guide, T4.12)."""
    survival, numbers = np.exp(-z), np.empty(z.shape)
    numbers[0], numbers[1:, 0] = recruits, first_year
    for age in range(1, len(z)):
        numbers[age, 1:] = numbers[age - 1, :-1] * survival[age - 1, :-1]
    for year in range(1, z.shape[1] * plusgroup):
        numbers[-1, year] += numbers[-1, year - 1] * survival[-1, year - 1]
    return numbers


def a_year_older(survivors: Floats, plusgroup: bool) -> Floats:
    """Move the survivors of a year up one age, and leave no recruits. Age is the first axis."""
    numbers = np.empty(survivors.shape)
    numbers[0], numbers[1:] = 0, survivors[:-1]
    numbers[-1] += survivors[-1] * plusgroup
    return numbers


def survivorship(z: Floats, plusgroup: bool, xp: ModuleType = np) -> Floats:
    """Return the numbers per recruit, with age first (Martell's iSCAM guide, T2.8 and T2.9)."""
    alive = xp.exp(z - xp.cumsum(z, axis=0))
    oldest = alive[-1:] / (-xp.expm1(-z[-1:]) if plusgroup else 1)
    return cast(Floats, xp.concatenate([alive[:-1], oldest]))


def share_caught(f: Floats, m: Floats, pulse: bool, xp: ModuleType = np) -> Floats:
    """Return the catch for each fish at the start of the year, by Baranov or a mid-year pulse."""
    return xp.exp(-m / 2) * -xp.expm1(-f) if pulse else baranov_catch(1.0, f, m, xp)
