"""Thread-safe changes to Matplotlib's settings."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib as mpl

_lock = RLock()


@contextmanager
def matplotlib_settings(settings: dict[Any, Any]) -> Iterator[None]:
    """Change Matplotlib's settings for a block, in one thread at a time.

    The settings are global, so threads that overlapped would restore each other's changes.
    """
    with _lock, mpl.rc_context(settings):  # noqa: TID251
        yield
