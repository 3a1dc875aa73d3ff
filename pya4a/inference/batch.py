"""Run many fits: in this process, on this machine's cores, or on the user's executor."""

import functools
import math
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from pya4a.errors import DataError, ForkError, diverted, warn
from pya4a.warning_filters import filters_kept

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

# Starting a worker takes a second or two, so less work than this stays here.
_WORTH_WORKERS = 5.0
_LARGEST_CHUNK, _CHUNKS_A_CORE = 16, 16
_IN_WORKER = "PYA4A_WORKER"


class Submitter(Protocol):
    """A concurrent.futures.Executor, or a Dask client."""

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any: ...


# A number is that many processes, and 1 is this one.
Executor: TypeAlias = Submitter | int


class _Finished(NamedTuple, Generic[R]):
    """A chunk's results, and the warnings that are to be given where the batch was started."""

    results: list[R]
    warnings: list[tuple[str, type[Warning]]]


def run_all(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], executor: Executor | None
) -> list[R]:
    return list(run_each(task, shared, items, executor))


def run_each(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], executor: Executor | None
) -> Iterable[R]:
    """Yield `task(shared, item)` for each item, in order. Each worker is sent `shared` once."""
    results: Iterable[R]
    if executor is None:
        results = _where_it_pays(task, shared, items)
    elif isinstance(executor, int | np.integer) and executor is not True and executor > 0:
        results = _on_processes(task, shared, items, int(executor))
    elif isinstance(executor, int | np.integer | type) or not hasattr(executor, "submit"):
        raise DataError(
            "executor must be a concurrent.futures.Executor, a Dask client or a number of "
            f"processes, not {executor!r}."
        )
    else:
        results = _on_executor(task, shared, items, executor)
    watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    if len(items) > 1 and watched and _IN_WORKER not in os.environ:
        from tqdm import tqdm

        results = tqdm(results, total=len(items), unit="fit", delay=1, leave=False)
    return results


def _where_it_pays(task: Callable[[S, T], R], shared: S, items: Sequence[T]) -> Iterator[R]:
    """Run tasks in this process, until their timing shows that workers would be faster."""
    spent = 0.0
    for done, item in enumerate(items):
        left = len(items) - done
        if done > 1 and left > 1 and spent / (done - 1) * left > _WORTH_WORKERS:
            yield from _on_processes(task, shared, items[done:], min(cores(), left))
            return
        started = time.perf_counter()
        result = task(shared, item)
        spent += (time.perf_counter() - started) * (done > 0)  # the first warms the caches
        yield result


def cores() -> int:
    import multiprocessing

    import loky

    is_worker = _IN_WORKER in os.environ or multiprocessing.parent_process() is not None
    return 1 if is_worker else int(loky.cpu_count())


def _on_processes(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], workers: int
) -> Iterator[R]:
    """Run tasks on loky's workers, with which a script needs no `__main__` guard."""
    done = 0
    if workers > 1 and len(items) > 1:
        import loky

        environment = {_IN_WORKER: "1", "OPENBLAS_NUM_THREADS": "1"}
        pool = loky.get_reusable_executor(workers, timeout=60, env=environment)
        try:
            for result in _submitted(task, shared, items, pool):
                done += 1
                yield result
        except BrokenExecutor:  # a worker died or could not start, and the rest is done here
            pass
    yield from (task(shared, item) for item in items[done:])


def _on_executor(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], executor: Submitter
) -> Iterator[R]:
    done = 0
    try:
        for result in _submitted(task, shared, items, executor):
            done += 1
            yield result
    except ForkError:
        warn(
            "The executor's processes were forked after JAX had started, and JAX would hang in "
            "them, so these fits run as they do with no executor. Give executor a number of "
            'processes, or a pool with mp_context=multiprocessing.get_context("spawn").'
        )
    yield from _where_it_pays(task, shared, items[done:])


def _submitted(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], executor: Submitter
) -> Iterator[R]:
    size = min(math.ceil(len(items) / (_CHUNKS_A_CORE * (os.cpu_count() or 1))), _LARGEST_CHUNK)
    chunks = [items[start : start + size] for start in range(0, len(items), max(size, 1))]
    warnings: list[tuple[str, type[Warning]]] = []
    # After a failure a worker may still have the file open, and Windows cannot then remove it.
    with filters_kept(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        packed, path = pickle.dumps(shared), Path(folder) / "shared"
        if hasattr(executor, "scatter"):
            # As a task's result and not scattered, so that Dask can make it again if it is lost.
            data = executor.submit(pickle.loads, packed, pure=False)
            futures = [executor.submit(_chunk, task, data, each, pure=False) for each in chunks]
        else:
            path.write_bytes(packed)
            futures = [executor.submit(_chunk_from_file, task, path, each) for each in chunks]
        futures.reverse()
        try:
            for chunk in chunks:
                finished = futures.pop().result()
                if finished is None:  # the worker is on another machine
                    finished = executor.submit(_chunk, task, shared, chunk).result()
                warnings += finished.warnings
                yield from finished.results
        finally:
            for future in futures:
                future.cancel()
    for message, category in warnings:
        warn(message, category)


def _chunk(task: Callable[[S, T], R], shared: S, items: Sequence[T]) -> _Finished[R]:
    warnings: list[tuple[str, type[Warning]]] = []
    with diverted(lambda message, category: warnings.append((message, category)), Warning):
        return _Finished([task(shared, item) for item in items], warnings)


def _chunk_from_file(
    task: Callable[[S, T], R], path: Path, items: Sequence[T]
) -> _Finished[R] | None:
    return _chunk(task, _unpacked(path), items) if path.exists() else None


@functools.lru_cache(maxsize=2)
def _unpacked(path: Path) -> Any:
    """Load the shared data from the private file that `_submitted` wrote, once a worker."""
    return pickle.loads(path.read_bytes())
