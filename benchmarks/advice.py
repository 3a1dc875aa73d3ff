"""Time reference points and the Kobe II matrix, from 1,000 draws of plaice.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.advice
"""

import numpy as np

import pya4a
from benchmarks.timing import case_model, report

fit = case_model("ricker").fit()
report("reference points", lambda: pya4a.reference_points(fit, draws=1000))
report(
    "with a curve fitted to each",
    lambda: pya4a.reference_points(fit, recruitment="bevholt", draws=1000),
)
report(
    "10 catches by 20 years", lambda: pya4a.kobe_matrix(fit, np.linspace(2e4, 2e5, 10), horizon=20)
)
