"""The integrated model's sources of data, and their observations as rows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pya4a.arrays import Flags, Floats
from pya4a.models.integrated.problem import Problem


class Source(NamedTuple):
    """`seen` and `observed` are (year, bin). A catch or an index has one bin, with no label."""

    name: str
    place: int
    kind: str
    seen: Flags
    observed: Floats
    labels: Floats

    @property
    def key(self) -> str:
        return f"{self.place}:{self.kind}"

    def rows(self, values: Any) -> Any:
        """The observed cells of (padded year[, bin], …), by bin and then year."""
        grid = values[: len(self.seen)]
        return (grid if self.kind == "composition" else grid[:, None]).swapaxes(0, 1)[self.seen.T]


def sources_of(problem: Problem) -> list[Source]:
    found, nothing = [], np.array([np.nan])
    for place in problem.with_f:
        name = "catch" if len(problem.fishing) == 1 else f"{problem.fleets[place].name} catch"
        catch = problem.catches[place][:, None]
        found.append(Source(name, place, "catch", catch > 0, catch, nothing))
    for place, (fleet, index) in enumerate(zip(problem.fleets, problem.indices, strict=True)):
        if index:
            found.append(
                Source(
                    fleet.name,
                    place,
                    "index",
                    index.seen[:, None],
                    index.observed[:, None],
                    nothing,
                )
            )
    for place, (fleet, own) in enumerate(zip(problem.fleets, problem.compositions, strict=True)):
        if own:
            name = f"{fleet.name} {'lengths' if fleet.ages is None else 'ages'}"
            found.append(Source(name, place, "composition", own.seen, own.observed, own.labels))
    return found


def observation_rows(problem: Problem) -> pd.DataFrame:
    frames = []
    for source in sources_of(problem):
        bins, years = np.nonzero(source.seen.T)
        frame = {
            "source": source.name,
            "age": source.labels[bins],
            "year": np.array(problem.biology.years)[years],
            "observed": source.observed.T[source.seen.T],
            "catch_weight": 1.0 if source.kind == "catch" else np.nan,
        }
        frames.append(pd.DataFrame(frame))
    rows = pd.concat(frames, ignore_index=True)
    return rows.assign(age=rows.age.convert_dtypes())
