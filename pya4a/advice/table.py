"""The tables of advice, which print their inputs and their assumptions."""

import html
from collections.abc import Iterable

import pandas as pd

from pya4a.advice.basis import Basis
from pya4a.assessment.summary import bullets
from pya4a.wording import significant


class Table(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame of advice, which also prints its inputs and assumptions.

    Attributes
    ----------
    notes
        What was assumed, and why any value is missing.
    inputs
        The inputs to the projection, by age.
    assumptions
        For catch options, what the years before the advice are taken to be.

    Examples
    --------
    >>> table = pya4a.catch_options(fit, fmsy=0.25)
    >>> table.notes[0]
    'The catch and F are of 2011, and the SSB of 2012.'
    >>> table.inputs["selectivity"].loc[2:4].round(2).to_dict()
    {2: 0.11, 3: 0.22, 4: 0.38}
    """

    @classmethod
    def of(cls, frame: pd.DataFrame, basis: Basis | None, notes: Iterable[str]) -> "Table":
        """Attach the notes and any projection's inputs to a DataFrame. This is for internal use."""
        table = cls(frame)
        # These are plain lists, because pandas compares the attrs of the tables that it joins.
        table.attrs["notes"] = list(dict.fromkeys(notes))
        inputs = basis.inputs if basis else {}
        table.attrs["inputs"] = {"age": basis.stock.ages, **inputs} if basis and inputs else {}
        table.attrs["first_year"] = basis.first_year if basis else None
        table.attrs["years_used"] = basis.projection.years_used if basis else {}
        return table

    @property
    def _constructor(self) -> type["Table"]:
        """Make pandas keep this class, and so the notes, through `round`, `tail` and the like."""
        return Table

    @property
    def notes(self) -> list[str]:
        """What was assumed, and why any value is missing."""
        return list(self.attrs.get("notes", []))

    @property
    def inputs(self) -> pd.DataFrame:
        """The numbers at age in the first projected year, and the mean selectivity and biology.

        With draws they are medians. The table is empty for a production model, which has no ages.
        """
        return pd.DataFrame(self.attrs.get("inputs") or {"age": []}).set_index("age")

    @property
    def assumptions(self) -> pd.DataFrame:
        """ICES's table of assumptions, with the `year`, `value` and `basis` of each `quantity`.

        Only the table of `catch_options` has any.
        """
        columns = ["quantity", "year", "value", "basis"]
        return pd.DataFrame(self.attrs.get("assumptions", []), columns=columns)

    def __repr__(self) -> str:
        lines = [as_shown(self).to_string(max_rows=60, float_format=significant)]
        assumed, inputs = self.assumptions, self.inputs
        if not assumed.empty:
            lines += ["", "Assumptions", assumed.to_string(index=False, float_format=significant)]
        if not inputs.empty:
            lines += ["", inputs_heading(self), inputs.to_string(float_format=significant), ""]
        return "\n".join([*lines, *bullets("Notes", self.notes)])

    def _repr_html_(self) -> str:
        parts = [pd.DataFrame._repr_html_(as_shown(self)) or ""]
        assumed, inputs = self.assumptions, self.inputs
        if not assumed.empty:
            parts += ["<p>Assumptions</p>", assumed.to_html(index=False, float_format=significant)]
        if not inputs.empty:
            parts += [f"<p>{inputs_heading(self)}</p>", inputs.to_html(float_format=significant)]
        return "".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])


def inputs_heading(table: Table) -> str:
    """Name the year of the numbers at age, which depends on the method of forecast."""
    return f"Inputs by age, with the numbers of {table.attrs.get('first_year')}"


def as_shown(table: Table) -> pd.DataFrame:
    """Give the rows the names that a reader sees. The row "Fmsy" may really be Fmax."""
    return pd.DataFrame(table).rename(index=table.attrs.get("shown_as", {}))
