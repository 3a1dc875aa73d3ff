"""Stocks and indices drawn from a fit."""

from pya4a.arguments import generator
from pya4a.assessment.draws import Draws, Samples, draw
from pya4a.assessment.fit import Fit


def simulate(
    fit: Fit,
    n: int | None = None,
    *,
    seed: int | None = None,
    observation_error: bool = False,
    samples: Samples = None,
) -> Draws:
    """Draw `n` sets of parameters (1,000 by default) from the normal approximation at the optimum.

    With `observation_error`, the catch and the indices are as they might have been observed. With
    `samples` from `sample(fit)`, the draws are those: all, or `n` of them evenly spaced.
    """
    return draw(fit, n, generator(seed), samples, observation_error)
