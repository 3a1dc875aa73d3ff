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
    """Draw parameters from a fit, with the stock and indices that follow from each draw.

    Parameters
    ----------
    fit
        A fit that converged.
    n
        How many draws. The default is 1,000, or all of `samples`.
    seed
        The seed of the random draws.
    observation_error
        Add the fitted observation error to the catch and the indices, so that they can be fitted as
        new data.
    samples
        The result of `sample(fit)`, from which to take evenly spaced draws. By default the draws
        are from the normal approximation at the optimum. A parameter that is loosely estimated, or
        is on its bound, follows its profile likelihood instead.

    Returns
    -------
    Draws
        It unpacks as `stock, indices`, each with an iteration for each draw.

    Examples
    --------
    >>> drawn_stock, drawn_indices = pya4a.simulate(fit, 20, seed=1)
    >>> drawn_stock.ssb.sizes["iter"]
    20
    """
    return draw(fit, n, generator(seed), samples, observation_error)
