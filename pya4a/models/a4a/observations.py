"""The observations that a model uses, as tables."""

import numpy as np
import pandas as pd

from pya4a.assessment.fingerprint import digest
from pya4a.models.a4a.data import CATCH, Data
from pya4a.objects.quant import AGE, YEAR
from pya4a.objects.units import biomass_units


def observation_rows(data: Data) -> pd.DataFrame:
    """Fleet by fleet, and within each by age and then year."""
    frames, weights = [], data.stock.slots["catch_wt"].grid
    for fleet in data.fleets:
        rows, columns = np.nonzero(fleet.seen)
        ages = np.array(data.ages[fleet.block[AGE]])[rows]
        frame = {
            "source": fleet.name,
            "age": pd.array(ages if fleet.by_age else [None] * len(rows), "Int64"),
            "year": np.array(data.years[fleet.block[YEAR]])[columns],
            "observed": fleet.observed[fleet.seen],
            "catch_weight": weights[rows, columns] if fleet.kind == CATCH else np.nan,
        }
        frames.append(pd.DataFrame(frame))
    return pd.concat(frames, ignore_index=True)


def observations_digest(data: Data) -> str:
    """Weights count too, as they change what the likelihood is of."""
    parts = [
        (np.argwhere(f.seen), f.observed[f.seen], f.weight[f.seen].round(9)) for f in data.fleets
    ]
    return digest(sorted(map(digest, parts)))


def total_catch(data: Data) -> tuple[pd.Series, str]:
    numbers, weights = data.stock.slots.main, data.stock.slots["catch_wt"]
    total = np.nansum(numbers.grid * weights.grid, axis=AGE)
    return pd.Series(total, data.catch_years), biomass_units(numbers.units, weights.units)
