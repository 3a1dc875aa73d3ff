"""Run many fits, here or on an executor, with progress where someone is watching."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

from pya4a.errors import DataError

T = TypeVar("T")
R = TypeVar("R")


class Executor(Protocol):
    """A concurrent.futures.Executor, or a Dask client."""

    def submit(self, function: Any, /, *arguments: Any) -> Any: ...


def run_all(task: Callable[[T], R], items: Sequence[T], executor: Executor | None) -> list[R]:
    """`task` of each item, in order."""
    results: Iterable[R] = map(task, items)
    if executor is not None:
        if not hasattr(executor, "submit"):
            raise DataError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        futures = [executor.submit(task, item) for item in items]
        results = (future.result() for future in futures)
    if len(items) > 1 and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        from tqdm import tqdm

        results = tqdm(results, total=len(items), unit="fit", delay=1, leave=False)
    return list(results)
