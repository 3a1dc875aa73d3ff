"""A model as the call to `sca` that fits it, for a user to read, change and paste."""

import dataclasses
import json
from collections.abc import Mapping

import numpy as np

from pya4a.assessment.model import Result
from pya4a.models.a4a.data.settings import STATE_SPACE_SETTINGS, A4aSettings
from pya4a.models.a4a.model.other_years import formula_settings

_INDENT = "    "
_MAX_LINE = 100


def as_call(model: A4aSettings[Result]) -> str:
    """Write every formula, and each other setting that is not the default.

    The data and any other tables are referred to as members of a variable named `model`.
    """
    name = " ".join(model.stock.name.split())
    lines = [f"# The model of {name}" if name else "# The model", "fit = pya4a.sca("]
    lines += [f"{_INDENT}model.stock,", f"{_INDENT}model.indices,"]
    for setting, value in unusual_settings(model).items():
        if is_literal(value):
            lines += _lines(f"{setting}=", value, _INDENT)
        else:
            lines.append(f"{_INDENT}{setting}=model.{setting},")
    return "\n".join([*lines, ")"])


def unusual_settings(model: A4aSettings[Result]) -> dict[str, object]:
    """Return every formula, and each other setting that is not the default, without the data."""
    settings = model.settings | formula_settings(model.formulas, model.indices)
    found = {}
    for field in dataclasses.fields(model):
        value = settings[field.name]
        if isinstance(value, Mapping):
            value = {key: each for key, each in value.items() if each is not None}
            # Even when it is empty, such a setting makes the model a state-space one.
            if not value and field.name not in STATE_SPACE_SETTINGS:
                continue
        if (
            field.kw_only
            and value is not None
            and not (is_literal(value) and value == field.default)
        ):
            found[field.name] = value
    return found


def is_literal(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(is_literal, value.values()))
    if isinstance(value, list | tuple):
        return all(map(is_literal, value))
    return isinstance(value, str | int | float | np.generic | None)


def _lines(start: str, value: object, indent: str) -> list[str]:
    """Write a value on one line if it fits, and otherwise with a line for each of its items."""
    line = f"{indent}{start}{_literal(value)},"
    if len(line) <= _MAX_LINE or not isinstance(value, Mapping | list | tuple):
        return [line]
    if isinstance(value, Mapping):
        brackets, items = "{}", [(f"{_literal(key)}: ", each) for key, each in value.items()]
    else:
        brackets, items = "[]", [("", each) for each in value]
    inner = [line for key, each in items for line in _lines(key, each, indent + _INDENT)]
    return [f"{indent}{start}{brackets[0]}", *inner, f"{indent}{brackets[1]},"]


def _literal(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_literal(k)}: {_literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, str) and '"' not in value:
        return json.dumps(value, ensure_ascii=False)
    return repr(value)
