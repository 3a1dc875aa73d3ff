"""Write the XML file that is uploaded to ICES's Standard Graphs."""

from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from pya4a.wording import printable

_NUMBERED = {
    **dict.fromkeys(("CustomLimitValue", "CustomLimitName", "CustomLimitNotes"), 5),
    **dict.fromkeys(("CustomSeriesName", "CustomSeriesUnits"), 20),
}
# The names that the database takes for the facts of a stock.
STOCK_FACTS = (
    *("StockCode", "AssessmentYear", "AssessmentComponent", "StockCategory", "Purpose"),
    *("ModelType", "ModelName", "ContactPerson", "NameSystemProducedFile"),
    *("Blim", "Bpa", "MSYBtrigger", "MSYBesc", "Flim", "Fpa", "FMSY", "Fcap", "HRMGT"),
    *(f"{point}{end}" for point in ("BMGT", "FMGT") for end in ("", "_lower", "_upper")),
    *(f"{point}range_{end}" for point in ("BMGT", "FMGT") for end in ("low", "high")),
    *("Fage", "Flength", "RecruitmentAge", "RecruitmentLength", "ConfidenceIntervalDefinition"),
    *(
        f"{series}{part}"
        for series in ("Recruitment", "StockSize", "FishingPressure")
        for part in ("Description", "Units")
    ),
    "CatchesLandingsUnits",
    *(f"{name}{number}" for name, most in _NUMBERED.items() for number in range(1, most + 1)),
)
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "ICES_Standard_Graphs.xsd",
}


def write_sag(facts: Mapping[str, object], by_year: pd.DataFrame, path: Path) -> None:
    """Write the facts of a stock, and a table whose columns have the database's names."""
    root = ElementTree.Element("Assessment", _SCHEMA)
    _add_values(root, facts)
    for row in by_year.to_dict("records"):
        _add_values(ElementTree.SubElement(root, "Fish_Data"), row)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_values(parent: ElementTree.Element, values: Mapping[str, object]) -> None:
    for name, value in values.items():
        if isinstance(value, float):
            if not np.isfinite(value):
                continue
            value = np.format_float_positional(value, trim="-")
        ElementTree.SubElement(parent, name).text = printable(str(value))
