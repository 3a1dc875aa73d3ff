"""Every exception and warning that pya4a raises."""

import importlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias


class Error(Exception):
    """Bad input. The message names the cause and says what to do."""


class DataError(Error, ValueError):
    """Data or settings that cannot be used as they are."""


class FormulaError(Error, ValueError):
    """A formula that cannot be read or evaluated."""


class FileFormatError(Error, ValueError):
    """A file that cannot be read or written."""


class LimitError(Error, ValueError):
    """Input past one of the documented limits."""


class MissingExtraError(Error, ImportError):
    """Something optional is not installed. The message says what to install."""


class ForkError(Error, RuntimeError):
    """This process was forked after JAX had started, and JAX would hang in it."""


class FormulaLimitError(FormulaError, LimitError):
    """A formula past a limit, so that a handler of either kind catches it."""


class FileLimitError(FileFormatError, LimitError):
    """A file past a limit, which is also how damage to a header shows."""


class FormulaListError(FormulaError, DataError):
    """Formulas that do not match the fleets, which may be a fault of either."""


class NotApplicableError(DataError):
    """A table or a figure of something that this fit does not have."""


class FitWarning(UserWarning):
    """A fit failed, or converged to something that should not be trusted."""


class DataWarning(UserWarning):
    """Some of the input was left out or read in a way that the user should know of."""


# These say nothing of the data, so they never count as a failed fit or a damaged file.
MACHINE_FAULTS = (ImportError, MemoryError, ForkError)
_NOT_CALLERS = ("pya4a", "functools", "contextlib")


@contextmanager
def within(label: str) -> Iterator[None]:
    """Put the submodel's name before the message of any error inside."""
    try:
        yield
    except Error as error:
        raise type(error)(f"{label}: {error}") from None


def require_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional module, or say in one line what to install."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(f'{purpose} needs {module}: pip install "pya4a[{extra}]"') from None


_Handler: TypeAlias = Callable[[str, type[Warning]], None]
_HANDLERS: ContextVar[tuple[tuple[tuple[type[Warning], ...], _Handler], ...]] = ContextVar(
    "handlers", default=()
)


@contextmanager
def diverted(handler: _Handler, *categories: type[Warning]) -> Iterator[None]:
    """Pass this thread's warnings of these kinds from `warn` to `handler`, and do not show them."""
    token = _HANDLERS.set(((categories, handler), *_HANDLERS.get()))
    try:
        yield
    finally:
        _HANDLERS.reset(token)


@contextmanager
def collected(*categories: type[Warning]) -> Iterator[list[str]]:
    """Gather pya4a's own warnings of these kinds in a list, and do not show them.

    Unlike `warnings.catch_warnings`, this acts on the current thread alone, and on the batches
    of fits that it runs.
    """
    messages: list[str] = []
    with diverted(lambda message, _: messages.append(message), *categories):
        yield messages


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    for categories, handler in _HANDLERS.get():
        if issubclass(category, categories):
            handler(message, category)
            return
    frame, level = sys._getframe(), 1  # noqa: SLF001  (It is documented.)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_CALLERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
