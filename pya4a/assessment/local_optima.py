"""The optima that several starts reach: which one to take, and what to say of the others."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from pya4a.wording import amount

_SAME_OPTIMUM = 1e-4  # in nlogl


def best_of(fits: Sequence[Any]) -> Any:
    """The lowest sound fit; failing that, the first that converged; or else the first."""
    groups: list[list[Any]] = []
    for fit in (fit for fit in fits if fit.converged):
        same = [group for group in groups if abs(group[0].nlogl - fit.nlogl) < _SAME_OPTIMUM]
        if same:
            same[0].append(fit)
        else:
            groups.append([fit])
    if len(fits) == 1 or not groups:
        return fits[0]
    ranked = sorted(groups, key=lambda group: group[0].nlogl)
    best = next((group[0] for group in ranked if not group[0]._degeneracies()), groups[0][0])
    best._rivals = [(group[0]._optimum, len(group)) for group in ranked]
    return best


def table(chosen: Any) -> pd.DataFrame:
    rows = []
    for optimum, count in chosen._rivals:
        fit = chosen if optimum is chosen._optimum else type(chosen)(chosen.model, optimum)
        last = fit._trajectories()
        rows.append(
            {"nlogl": fit.nlogl, "converged": fit.converged, "starts": count}
            | {"chosen": fit is chosen}
            | {name: last[name].estimate[-1] for name in chosen._HEADLINES}
            | {"problems": "; ".join(fit.problems), "fit": fit}
        )
    return pd.DataFrame(rows)


def notes(chosen: Any) -> list[str]:
    if len(chosen._rivals) == 1:
        return []
    optima, (name, heading) = table(chosen), next(iter(chosen._HEADLINES.items()))
    note = (
        f"The starts reached {len(optima)} different optima, with a last {heading} from "
        f"{amount(optima[name].min())} to {amount(optima[name].max())}."
    )
    if not (lowest := optima.iloc[0]).chosen:
        note += f" The lowest is passed over, since {lowest.fit.problems[0].split(':')[0]}."
    return [f"{note} See fit.optima."]
