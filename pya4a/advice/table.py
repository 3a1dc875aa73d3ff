"""The tables of advice, which print their inputs and their assumptions."""

import html
from collections.abc import Iterable

import pandas as pd

from pya4a.advice.basis import Basis
from pya4a.assessment.summary import bullets
from pya4a.wording import significant


class Table(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that also prints its `inputs` by age, and `notes` on what it assumes."""

    @classmethod
    def of(cls, frame: pd.DataFrame, basis: Basis, notes: Iterable[str]) -> "Table":
        table = cls(frame)
        # These are plain lists, because pandas compares the attrs of the tables that it joins.
        table.attrs["notes"] = list(dict.fromkeys(notes))
        table.attrs["inputs"] = (
            {"age": basis.stock.ages, **inputs} if (inputs := basis.inputs) else {}
        )
        return table

    @property
    def _constructor(self) -> type["Table"]:
        """So that the notes outlast `round`, `tail` and the like."""
        return Table

    @property
    def notes(self) -> list[str]:
        """What was assumed, and why any value is missing."""
        return list(self.attrs.get("notes", []))

    @property
    def inputs(self) -> pd.DataFrame:
        """The first projected year's numbers, and the means that serve from then on, by age.

        With draws they are medians. A production model has no ages, and so an empty table.
        """
        return pd.DataFrame(self.attrs.get("inputs") or {"age": []}).set_index("age")

    def __repr__(self) -> str:
        lines = [self.to_string(max_rows=60, float_format=significant)]
        if not (inputs := self.inputs).empty:
            lines += ["", "Inputs by age", inputs.to_string(float_format=significant), ""]
        return "\n".join([*lines, *bullets("Notes", self.notes)])

    def _repr_html_(self) -> str:
        parts = [super()._repr_html_() or ""]
        if not (inputs := self.inputs).empty:
            parts += ["<p>Inputs by age</p>", inputs.to_html(float_format=significant)]
        return "".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])
