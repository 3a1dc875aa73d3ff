"""Other libraries' warnings, handled so that threads do not turn warnings off for good.

`warnings.catch_warnings` swaps the whole process's filters. Where two threads overlap in it, the
second puts back the first's temporary filters, which then stay.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import Any, cast

_SILENCED: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
# What `catch_warnings` swaps in the warnings module.
_SWAPPED = ("filters", "showwarning", "_showwarnmsg_impl")
_lock = Lock()
_silencers = _keepers = 0
_kept: dict[str, object] = {}


class _ByThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _SILENCED.get())


class _SilencedWarning(Warning, metaclass=_ByThread):
    """As a filter's category, this matches only what the current thread has silenced."""


@contextmanager
def silenced(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore warnings of this kind, in the current thread alone."""
    global _silencers
    with _lock:
        _silencers += 1
        if not warnings.filters or warnings.filters[0][2] is not _SilencedWarning:
            warnings.simplefilter("ignore", _SilencedWarning)
        filters = cast(list[Any], warnings.filters)
    token = _SILENCED.set((category, *_SILENCED.get()))
    try:
        yield
    finally:
        _SILENCED.reset(token)
        with _lock:
            _silencers -= 1
            if not _silencers:
                filters[:] = [each for each in filters if each[2] is not _SilencedWarning]


@contextmanager
def filters_kept() -> Iterator[None]:
    """Undo what pandas and xarray leave behind, as they use `catch_warnings` in any thread.

    Enter this before the threads start, and leave it when they have finished.
    """
    global _keepers
    with _lock:
        if not _keepers:
            _kept.update({name: vars(warnings)[name] for name in _SWAPPED})
        _keepers += 1
    try:
        yield
    finally:
        with _lock:
            _keepers -= 1
            if not _keepers:
                vars(warnings).update(_kept)
