"""The paper's equations in plain loops that share nothing with the package."""

import numpy as np
import pandas as pd


def surplus(biomass, r, capacity, shape):
    if shape is None:
        return r * biomass * np.log(capacity / biomass)
    return r * biomass * (1 - (biomass / capacity) ** shape)


def simulate(seed, years, *, shape=None, process_sd=0.08, observation_sd=0.1, depletion=1.0):
    """With r = 0.35 and K = 1000, fished down and let recover every 30 years. q is 0.01 and 3."""
    random, biomass, catch = np.random.default_rng(seed), [1000 * depletion], []
    for year in range(years):
        catch.append(biomass[-1] * (0.5 if shape is None else 0.3) * np.sin(year * 0.105) ** 2)
        left = biomass[-1] + surplus(biomass[-1], 0.35, 1000, shape) - catch[-1]
        biomass.append(left * random.lognormal(0, process_sd))
    biomass = pd.Series(biomass[:-1], range(1800, 1800 + years))
    indices = pd.DataFrame(
        {
            name: q * biomass * random.lognormal(0, observation_sd, years)
            for name, q in (("cpue", 0.01), ("survey", 3))
        }
    )
    indices.loc[indices.index % 3 > 0, "survey"] = np.nan
    return pd.Series(catch, biomass.index), indices, biomass
