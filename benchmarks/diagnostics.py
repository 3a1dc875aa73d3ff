"""Time the retrospective and draws.

Usage: PYA4A_REFERENCE=FOLDER python -m benchmarks.diagnostics
"""

import pya4a
from benchmarks.timing import case_model, report

cod = case_model("cod_default").update(fmodel="~factor(pmin(age, 4)) + s(year, k=18)").fit()
report("five peels of cod", lambda: pya4a.retro(cod, peels=5, hold_k=True).mohns_rho)

fit = case_model("separable_smooths").fit()
report("1,000 draws, as a stock and indices", lambda: tuple(pya4a.simulate(fit, 1000, seed=1)))
