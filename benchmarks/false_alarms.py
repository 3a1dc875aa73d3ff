"""Count how often the check for one-sided residuals fails a model that is right.

Usage, from the top of a checkout: python -m benchmarks.false_alarms
"""

import warnings
from collections.abc import Iterable
from typing import Any

import pya4a
from pya4a.analysis.checks import FAILED, _one_sided
from tests.models.integrated import simulation
from tests.simulation import TRUE_FORMULAS, simulate


def count(label: str, fits: Iterable[Any]) -> None:
    verdicts = [_one_sided(fit, pya4a.residual_tests(fit))[0] for fit in fits if fit.converged]
    print(f"{label}: {verdicts.count(FAILED)} of {len(verdicts)}", flush=True)


def made_up(seed: int) -> Any:
    world = simulate(seed)
    return pya4a.sca(world.stock, {**world.indices, "cpue": world.cpue}, **TRUE_FORMULAS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pya4a.FitWarning)
    count("a4a, a made-up stock", map(made_up, range(200)))
    hake = pya4a.sca(
        *pya4a.datasets.pacific_hake(),
        fmodel="~s(pmin(age, 12), k=4) + s(year, k=12)",
        qmodel="~s(pmin(age, 10), k=3)",
        n1model="~factor(age)",
    )
    stock, indices = pya4a.simulate(hake, 150, observation_error=True, seed=1)
    count("a4a, Pacific hake", hake.update(stock=stock, indices=indices))
    for build in (simulation.iscam, simulation.scaa, simulation.scal):
        count(build.__name__, (build(seed)[1].fit() for seed in range(40)))
