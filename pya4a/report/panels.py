"""The report's figures of every observation. They show what `pya4a.plot`'s of the same names do."""

import math

import numpy as np
import pandas as pd

from pya4a.arrays import Floats
from pya4a.assessment.fit import Fit
from pya4a.assessment.results import class_name
from pya4a.errors import DataError
from pya4a.plot import style
from pya4a.plot.residual import bubble_room, normal_quantiles
from pya4a.plot.style import BLUE, INK, NARROW, RED, column_count, wrapped
from pya4a.report.svg import Axis, Mark, Panel, figure

_STANDARDIZED = "Standardized residual"
_MOST_COLUMNS = 4


def _with_values(residuals: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split by source. One with a single year has no standardized residuals, and is left out."""
    by_source = residuals.groupby("source", sort=False)
    if not (found := [(name, own) for name, own in by_source if own.residual.notna().any()]):
        raise DataError("there are no standardized residuals")
    return found


def bubbles(fit: Fit, residuals: pd.DataFrame) -> str:
    first, last = residuals.year.min() - 1, residuals.year.max() + 1
    room, panels = bubble_room(first, last), []

    def radius(residual: Floats | float) -> Floats:
        return np.asarray(room / 2 * np.sqrt(np.minimum(np.abs(residual), 10) / 3))

    for name, own in _with_values(residuals):
        years, values = own.year.to_numpy(float), own.residual.to_numpy(float)
        ages, count = own.age.fillna(0).to_numpy(float), max(own.age.nunique(), 1)
        marks = [
            Mark(kind, colour, years[chosen], ages[chosen], radius(values[chosen]))
            for kind, colour, chosen in (("dots", BLUE, values > 0), ("rings", RED, values <= 0))
        ]
        height, margin = max(count * room, 32), 0.7 * max(np.ptp(ages) / max(count - 1, 1), 1)
        by_age = own.age.notna().any()
        ticks = np.unique(ages)[:: math.ceil(12 * count / height)] if by_age else np.zeros(0)
        up, label = Axis(ages.min() - margin, ages.max() + margin, ticks), class_name(fit, name)
        across = Axis.of_years(first, last, 10)
        panels.append(Panel(wrapped(name, 90), across, up, marks, height, label if by_age else ""))
    legend = {
        f"{size:+g}".replace("-", "\u2212"): Mark(kind, colour, size=radius(size))
        for kind, colour, sizes in (("rings", RED, (-2, -1)), ("dots", BLUE, (1, 2)))
        for size in sizes
    }
    return figure(panels, 1, "Year", "", legend)


def qq(residuals: pd.DataFrame) -> str:
    panels = []
    for name, own in _with_values(residuals):
        ordered = np.sort(own.residual.dropna())
        normal = normal_quantiles(len(ordered))
        ends = np.append(normal[:1], normal[-1:])
        marks = [Mark("dots", BLUE, normal, ordered, 1.5), Mark("line", INK, ends, ends, 0.8)]
        up = Axis.around(np.append(ordered, ends), 4)
        panels.append(Panel(wrapped(name, NARROW), Axis.around(ends, 4), up, marks, 120))
    return figure(
        panels, column_count(len(panels), _MOST_COLUMNS), "Normal quantile", _STANDARDIZED, {}
    )


@np.errstate(all="ignore")
def fitted(fit: Fit, rows: pd.DataFrame) -> str:
    """Draw the `fitted_observations` of one source, with a panel for each age."""
    source, ages = rows.source.iloc[0], rows.age.to_numpy(float, na_value=-np.inf)
    table = rows[["year", "observed", "fitted", "sd"]].to_numpy(float)
    columns, panels = column_count(len(np.unique(ages)), _MOST_COLUMNS), []
    margin = max(0.04 * np.ptp(table[:, 0]), 0.5)
    across = Axis.of_years(
        rows.year.min() - margin, rows.year.max() + margin, max(12 // columns, 4)
    )
    for age in np.unique(ages):
        years, observed, middle, sd = table[ages == age].T
        middle, spread = middle.clip(1e-100, 1e100), np.exp(1.96 * sd.clip(max=5))
        marks = {
            "95% of observations": Mark(
                "band", BLUE, years, middle / spread, upper=middle * spread
            ),
            "Fitted": Mark("line", BLUE, years, middle, 1.2),
            "Observed": Mark("dots", INK, years, observed, 1.4 if len(years) < 70 else 0.9),
        }
        up = Axis.around([observed, middle / spread, middle * spread], 4, is_log=True)
        title = [f"{class_name(fit, source)} {age:g}"] if np.isfinite(age) else wrapped(source, 90)
        panels.append(Panel(title, across, up, marks.values(), 75 if columns > 1 else 160))
    label = style.with_units("Observation", fit.units.get(f"source:{source}", ""))
    return figure(panels, columns, "Year", wrapped(label, 60)[0], dict(reversed(marks.items())))
