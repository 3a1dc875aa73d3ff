"""Matplotlib's settings, which are the whole process's."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib as mpl

_lock = RLock()


@contextmanager
def matplotlib_settings(settings: dict[Any, Any]) -> Iterator[None]:
    """Threads take turns, or else one would put back another's settings for good."""
    with _lock, mpl.rc_context(settings):  # noqa: TID251
        yield
