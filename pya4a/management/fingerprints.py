"""Identify a user's functions by their code and the values that they use, for a checkpoint."""

import contextlib
import dataclasses
import functools
import sys
import sysconfig
from collections.abc import Mapping
from types import CodeType, FunctionType, MethodType, ModuleType

from pya4a.assessment.draws import Draws
from pya4a.assessment.fingerprint import content_of, digest
from pya4a.assessment.fit import Fit
from pya4a.assessment.fits import Fits
from pya4a.assessment.model import Model
from pya4a.objects import Stock

_LIBRARIES = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))


def fingerprint(item: object) -> str:
    """Digest an item that may hold functions. What cannot be told to be the same differs."""
    return digest(_described(item, frozenset()))


def _described(item: object, seen: frozenset[int]) -> object:
    """Replace what has no lasting repr by plain values. `seen` ends any recursion."""
    if id(item) in seen:
        return "itself"
    parts = _parts_of(item)
    return item if parts is None else [_described(each, seen | {id(item)}) for each in parts]


def _parts_of(item: object) -> list[object] | None:
    """Return what identifies an item, or None if `digest` can take it as it is."""
    match item:
        case Fit() | Model():
            return None
        case Stock():
            return [content_of(item), item.slots.assessment]
        case Draws() | Fits():
            return [item.stock]
        case FunctionType() if _is_users(item):
            return _function_parts(item)
        case CodeType():
            return [item.co_code.hex(), item.co_names, item.co_consts]
        case MethodType():
            return [item.__func__, item.__self__]
        case functools.partial():
            return [item.func, item.args, item.keywords]
        case type():
            return [item.__qualname__, *(_class_members(each) for each in item.__mro__)]
        case FunctionType() | ModuleType():
            return [item.__name__]
        case set() | frozenset():
            return [*sorted(map(repr, item))]
        case Mapping():
            return [*item.items()]
        case list() | tuple():
            return [*item]
    if dataclasses.is_dataclass(item):
        return [type(item), content_of(item)]
    if content_of(item) is None and type(item).__repr__ is object.__repr__:
        return [type(item), getattr(item, "__dict__", repr(item))]
    return None


def _is_users(item: FunctionType | ModuleType | type) -> bool:
    """Tell whether something is from the user's own code, and not from an installed library."""
    name = item.__name__ if isinstance(item, ModuleType) else str(item.__module__)
    if name.partition(".")[0] in ("pya4a", *sys.stdlib_module_names):
        return False
    return not str(getattr(sys.modules.get(name), "__file__", "")).startswith(_LIBRARIES)


def _class_members(kind: type) -> dict[str, object]:
    """Return the methods and the values of a user's class."""
    members = vars(kind).items() if _is_users(kind) else ()
    own = {name: getattr(each, "__func__", getattr(each, "fget", each)) for name, each in members}
    return {n: each for n, each in own.items() if n[:2] != "__" or isinstance(each, FunctionType)}


def _function_parts(function: FunctionType) -> list[object]:
    names = sorted(_names(function.__code__))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [vars(m) for m in used.values() if isinstance(m, ModuleType) and _is_users(m)]
    members = [each[name] for each in modules for name in names if name in each]
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            cells.append(cell.cell_contents)
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used, members]


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
