"""The settings of a retrospective peel, which is the same model on fewer years."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pya4a.assessment.model import Result
from pya4a.formula.resize import resized
from pya4a.models.a4a.data.arrays import Data
from pya4a.models.a4a.data.fleet import CATCH
from pya4a.models.a4a.data.settings import A4aSettings
from pya4a.models.a4a.parameters.formulas import Formulas, fleet_label
from pya4a.models.a4a.parameters.submodel_grids import SubmodelGrids, grid_rows
from pya4a.objects import Index
from pya4a.objects.catches import CATCHES
from pya4a.objects.quant import YEAR


def peeled(
    model: A4aSettings[Result],
    data: Data,
    parsed: Formulas,
    end: int,
    hold_k: bool,
    hide_last: bool,
) -> dict[str, object]:
    lead = int(data.extra_year and not hide_last)
    stock = model.stock.window(end=end)
    totals = () if model.total_catch_sd is None else CATCHES
    if lead and data.years[-1] in model.stock.years:  # next year's biology was known
        stock = model.stock.window(end=end + 1)
        stock = stock.with_slots(
            {slot: stock.slots[slot].until(end) for slot in ("catch_n", *totals)}
        )
    indices = {}
    for fleet in data.indices:
        ahead = lead * (fleet.block[YEAR].stop == len(data.years) and bool(fleet.seen[:, -1].any()))
        seen_years = np.array(data.years[fleet.block[YEAR]])[fleet.seen.any(axis=0)]
        if seen_years[0] <= end + ahead - hide_last:
            indices[fleet.name] = _cut(model.indices[fleet.name], end + ahead, hide_last)

    formulas = model.formulas
    if not hold_k:
        for submodel in SubmodelGrids(data, parsed).all():
            if submodel.label in formulas and len(submodel.years) > 1:
                years = data.fished_years if submodel.label == "fmodel" else data.catch_years
                formulas[submodel.label] = _shrunk(
                    formulas[submodel.label], submodel.ages, years, end
                )
    fleets = [CATCH, *indices]
    return {
        "stock": stock,
        "indices": indices,
        **{name: formulas[name] for name in ("fmodel", "srmodel", "n1model")},
        "qmodel": {name: formulas[fleet_label("qmodel", name)] for name in indices},
        "vmodel": {name: formulas.get(fleet_label("vmodel", name)) for name in fleets},
        "extra_year": bool(lead),
        "closed_years": model.closed_years and [y for y in model.closed_years if y <= end],
    }


def _cut(index: Index, end: int, hide_last: bool) -> Index:
    index = index if int(index.years[-1]) <= end else index.window(end=end)
    return index.with_slots({"index": index.slots.main.until(end - 1)}) if hide_last else index


def _shrunk(formula: str, ages: Sequence[int], years: list[int], end: int) -> str:
    kept = [year for year in years if year <= end]
    return resized(formula, "year", grid_rows(ages, years), grid_rows(ages, kept))
