"""The figure of a likelihood profile."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pya4a.analysis.profile import Profile
from pya4a.errors import DataError
from pya4a.plot import style
from pya4a.plot.style import INK, plain, styled


@styled
def profile(result: Profile) -> Figure:
    """Plot a likelihood profile.

    Parameters
    ----------
    result
        The result of `pya4a.profile`.

    Returns
    -------
    matplotlib.figure.Figure
        One panel shows the rise in the negative log-likelihood and in each of its components. The
        other shows the last year's SSB or biomass.

    Examples
    --------
    >>> figure = pya4a.plot.profile(pya4a.profile(fit, "m", [0.9, 1.1], executor=1))
    >>> figure.axes[1].get_ylabel()
    'SSB (t) in the last year'
    """
    if not isinstance(result, Profile):
        raise DataError("This plot takes the result of pya4a.profile().")
    figure, (rise, stock) = style.panels(2, 2, 3.2)
    parts, table = result.components - result.components.min(), result.table
    lines = {"Total": rise.plot(table.delta, "o-", color=INK, lw=2)[0]}
    if parts.shape[1] > 1:  # A single component would only hide the total.
        for name, look in zip(parts, style.line_styles(parts.shape[1]), strict=True):
            lines[name] = rise.plot(parts[name], **look)[0]
    lines["95% limit of the total"] = rise.axhline(1.92, color=style.GREY, linestyle="--", lw=1)
    rise.set_ylabel("Rise in negative log-likelihood")
    quantity = next(iter(result.base.headlines))
    stock.plot(table[quantity], "o-", color=INK)
    stock.set(
        ylabel=f"{style.quantity_label(result.base, quantity)} in the last year", ylim=(0, None)
    )
    for each in (rise, stock):
        each.set_xlabel(plain(result.title))
        each.xaxis.set_major_locator(MaxNLocator(5))
    style.legend(figure, lines)
    style.note_failures(figure, [f"{value:g}" for value in table.index[~table.converged]])
    return figure
