"""The fits that lie between last year's and this year's: revised data, a new year, a new model."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

from pya4a.analysis.input_checks import revised_since
from pya4a.assessment.abilities import CanPeel, CanTakeDataOf, has_ability
from pya4a.assessment.fingerprint import digest
from pya4a.assessment.fit import Fit
from pya4a.assessment.model import Model, fit_quietly
from pya4a.assessment.refused import attempt
from pya4a.objects.revised_cells import revisions_in_words
from pya4a.wording import listing, spans


class FitStep(NamedTuple):
    """The fit after one step, or None with the reason as its `detail`."""

    name: str
    fit: Fit | None
    detail: str
    is_changed: bool
    has_new_years: bool


def fits_between(previous: Fit, fit: Fit) -> Iterator[FitStep]:
    """Yield the steps from one fit to the other. The last step has `fit` itself."""
    old, new = previous.model, fit.model
    end = old.assessed_years[-1]
    added = [year for year in new.assessed_years if year > end]
    new_data = f"The data of {spans(added)}" if added else "Later observations"
    if type(old) is type(new) and has_ability(old, CanTakeDataOf) and _have_same_ages(old, new):
        yield from _with_old_model(previous, fit, new_data)
        return
    if added and has_ability(new, CanPeel):
        shorter = cast(CanPeel, new)
        cut = _refit(lambda: shorter.peel(end, hold_k=True, hide_last=False), [previous])
        detail = f"This year's model and data, up to {end}"
        yield _step("Revised data and the model", cut, detail, previous, False)
        yield FitStep("The new year", fit, new_data, True, True)
    else:
        is_changed = digest(old) != digest(new)
        yield FitStep("The data and the model", fit, "This year's fit", is_changed, True)


def _have_same_ages(old: Any, new: Any) -> bool:
    """Another plus group changes the model, and its pooled cells would pass for revisions."""
    return bool((old.stock.ages, old.stock.plusgroup) == (new.stock.ages, new.stock.plusgroup))


def _with_old_model(previous: Fit, fit: Fit, new_data: str) -> Iterator[FitStep]:
    old, new = cast(CanTakeDataOf, previous.model), cast(Any, fit.model)
    cells = revised_since(previous, new.stock, new.indices)
    detail = revisions_in_words(cells) or "The first years, or the observations' weights"
    revised = _refit(lambda: old.on_data_of(new, with_new_years=False), [previous])
    yield _step("Revised data", revised, detail, previous, False)

    known = [fit, revised] if isinstance(revised, Fit) else [fit]
    longer = _refit(lambda: old.on_data_of(new, with_new_years=True), known)
    yield _step("The new year", longer, new_data, revised, True)
    yield _step("The model", fit, _model_changes(previous, fit), longer, True)


def _refit(build: Callable[[], Model[Fit]], known: list[Fit]) -> Fit | str:
    """Fit a model, unless it is that of a `known` fit. If it fails, return the reason."""

    def fitted() -> Fit:
        model = build()
        same = (each for each in known if _is_same_model(each.model, model))
        return next(same, None) or fit_quietly(model)

    result = attempt(fitted)
    if isinstance(result, Fit) and result.converged:
        return result
    return f"Its fit failed: {result.problems[0].rstrip('.')}."


def _is_same_model(one: Model[Fit], other: Model[Fit]) -> bool:
    """Tell whether two models have the same likelihood and, for a forecast, the same stock.

    Their settings may be written differently, and their tables may differ in cells that are unused.
    """
    if digest(one) == digest(other):
        return True
    if not has_ability(one, CanTakeDataOf) or one.data_fingerprint != other.data_fingerprint:
        return False
    first, second = cast(Any, one), cast(Any, other)
    if first.formulas != second.formulas or _stock_differs(first, second):
        return False
    start = one.start_params
    if not start.index.equals(other.start_params.index):
        return False
    return abs(one.loglike(start) - other.loglike(start)) < 1e-9


def _stock_differs(one: Any, other: Any) -> bool:
    ends = [(m.stock.years, m.stock.minfbar, m.stock.maxfbar) for m in (one, other)]
    return ends[0] != ends[1] or len(revised_since((one.stock, {}), other.stock, {})) > 0


def _step(name: str, fit: Fit | str, detail: str, before: Fit | str, is_longer: bool) -> FitStep:
    if isinstance(fit, str):
        return FitStep(name, None, fit, True, is_longer)
    return FitStep(name, fit, detail, fit is not before, is_longer)


def _model_changes(previous: Fit, fit: Fit) -> str:
    old, new = cast(Any, previous.model), cast(Any, fit.model)
    changes = [
        f"{label} is {formula}"
        for label, formula in new.formulas.items()
        if old.formulas.get(label, formula) != formula
    ]
    changes += [f"{name} is added" for name in new.indices if name not in old.indices]
    changes += [f"{name} is dropped" for name in old.indices if name not in new.indices]
    return listing(changes, 4) or "Its other settings"
