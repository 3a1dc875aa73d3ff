"""Round figures for a reader, by the rules of ICES (2017)."""

import math
from collections.abc import Iterable

from pya4a.errors import DataError

# Amounts are whole, unless all those that stand together are below this. They are then in large
# units, such as thousands of tonnes, and whole numbers would say too little.
MIN_WHOLE_AMOUNT = 100


def ices_round(value: float, *, percent: bool = False, sign: bool | None = None) -> str:
    """Round an F, a ratio or a percentage as ICES's advice does.

    It keeps two significant figures, or three if the first digit is 1, with any trailing zeros.
    The rule is not for catches, biomasses or numbers of fish, which are given as whole numbers.

    Parameters
    ----------
    value
        The number. A percentage is given as one, so 13 is 13%.
    percent
        Whether to add a percent sign.
    sign
        Whether to show a plus sign. By default a percentage has one.

    Returns
    -------
    str
        The rounded number, or no text if it is NaN.

    Examples
    --------
    >>> pya4a.ices_round(0.202), pya4a.ices_round(0.12665), pya4a.ices_round(130.11, percent=True)
    ('0.20', '0.127', '+130%')
    """
    try:
        value = float(value) + 0.0  # Adding zero removes the sign of a negative zero.
    except (TypeError, ValueError):
        raise DataError(f"ices_round takes one number, not {value!r:.60}.") from None
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    digits, exponent = f"{abs(value):.15e}".split("e")
    figures = 3 if digits[0] in "01" else 2
    decimals = figures - 1 - int(exponent)
    # Scaling first sends a tie such as 0.345 to the even digit, as R's signif does.
    if 0 <= decimals < 300:
        value = round(value * 10**decimals) / 10**decimals
    else:
        value = round(value, decimals)
    plus = "+" if (percent if sign is None else sign) else ""
    return f"{value:{plus}.{max(decimals, 0)}f}" + ("%" if percent else "")


def three_figures(number: float) -> str:
    """Format a number to three significant figures, or as a whole number from 1,000 up."""
    if math.isnan(number):
        return ""
    if number == 0:
        return "0"
    if not 1e-4 <= abs(number) < 1e15:
        return f"{number:.2e}"
    decimals = max(2 - math.floor(math.log10(abs(float(f"{number:.3g}")))), 0)
    return f"{number:,.{decimals}f}"


def round_amount(number: float, among: Iterable[float] = ()) -> str:
    """Format a catch, a biomass or a number of fish. `among` are those that it stands with."""
    largest = max((abs(each) for each in (number, *among) if math.isfinite(each)), default=0)
    if largest < MIN_WHOLE_AMOUNT or not abs(number) < 1e15:
        return three_figures(number)
    return f"{number:z,.0f}"
