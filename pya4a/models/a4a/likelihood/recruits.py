"""The recruits that the stock-recruit curve applies to, in the data's units."""

import math

import numpy as np
import pandas as pd

from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.likelihood.estimates import estimates
from pya4a.models.a4a.likelihood.terms import RECRUITMENT, CurveResiduals, Evaluation


@np.errstate(all="ignore")
def recruits_on_curve(data: Data, point: Evaluation) -> pd.DataFrame | None:
    """Take the expected recruits from the likelihood's own term, so with any covariates."""
    if not isinstance(residuals := point.terms.get(RECRUITMENT), CurveResiduals):
        return None
    found, places = estimates(data, point), residuals.term.years
    years = np.array(data.years)[places]
    return pd.DataFrame(
        {
            "year": years,
            "ssb": pd.Series(found.ssb, data.years).reindex(years - data.ages[0]).to_numpy(),
            "recruits": found.stock_n[0, places],
            "expected": np.exp(residuals.expected.value + data.fleets[0].centre),
            "sd": math.sqrt(residuals.term.curve.variance),
        }
    )
