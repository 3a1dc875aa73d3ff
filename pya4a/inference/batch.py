"""Run many fits: in this process, on this machine's cores, or on the user's executor."""

import contextlib
import functools
import math
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from pya4a.errors import DataError, diverted, warn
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
    job = Job(executor, len(items))

    def results() -> Iterator[R]:
        with job:
            yield from job.run(task, shared, items)

    return results()


class Job:
    """Runs `total` tasks in one or more batches, with one progress bar and the same workers."""

    def __init__(self, executor: Executor | None, total: int, unit: str = "fit") -> None:
        is_count = isinstance(executor, int | np.integer) and executor is not True and executor > 0
        can_submit = hasattr(executor, "submit") and not isinstance(executor, type)
        if not (executor is None or is_count or can_submit):
            raise DataError(
                "executor must be a concurrent.futures.Executor, a Dask client or a number of "
                f"processes, not {executor!r}."
            )
        self._executor, self._left, self._unit = executor, total, unit
        self._timed, self._seconds = 0, 0.0
        self._bar: Any = None

    def __enter__(self) -> Self:
        watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        if self._left > 1 and watched and _IN_WORKER not in os.environ:
            from tqdm import tqdm

            self._bar = tqdm(total=self._left, unit=self._unit, delay=1, leave=False)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def count_as_done(self, tasks: int) -> None:
        self._left -= tasks
        if self._bar is not None:
            self._bar.update(tasks)

    def run(self, task: Callable[[S, T], R], shared: S, items: Sequence[T]) -> Iterator[R]:
        """Yield the result of each item of one batch, in order."""
        if self._executor is None:
            results = self._where_it_pays(task, shared, items)
        elif isinstance(self._executor, int | np.integer):
            results = _on_processes(task, shared, items, int(self._executor))
        else:
            results = _submitted(task, shared, items, self._executor)
        with contextlib.closing(results):
            for result in results:
                self.count_as_done(1)
                yield result

    def _where_it_pays(
        self, task: Callable[[S, T], R], shared: S, items: Sequence[T]
    ) -> Generator[R, None, None]:
        """Run tasks in this process, until their timing shows that workers would be faster."""
        for done, item in enumerate(items):
            expected = self._seconds / max(self._timed - 1, 1) * self._left
            if expected > _WORTH_WORKERS and len(items) - done > 1:
                workers = min(cores(), self._left) if _can_be_sent(shared) else 1
                self._executor = workers  # Any later batches stay there.
                yield from _on_processes(task, shared, items[done:], workers)
                return
            started = time.perf_counter()
            result = task(shared, item)
            # The first task warms the caches, so its time does not count.
            self._seconds += (time.perf_counter() - started) * (self._timed > 0)
            self._timed += 1
            yield result


def _packed(shared: object) -> bytes:
    """Pickle what the workers share, with any of the user's own functions and lambdas."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(shared))
    except (pickle.PicklingError, TypeError) as error:
        raise DataError(f"The work cannot be sent to workers ({error}). Give executor=1.") from None


def _can_be_sent(shared: object) -> bool:
    with contextlib.suppress(DataError):
        return bool(_packed(shared))
    return False


def cores() -> int:
    import multiprocessing

    import loky

    is_worker = _IN_WORKER in os.environ or multiprocessing.parent_process() is not None
    return 1 if is_worker else int(loky.cpu_count())


def _on_processes(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], workers: int
) -> Generator[R, None, None]:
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


def _submitted(
    task: Callable[[S, T], R], shared: S, items: Sequence[T], executor: Submitter
) -> Generator[R, None, None]:
    size = min(math.ceil(len(items) / (_CHUNKS_A_CORE * (os.cpu_count() or 1))), _LARGEST_CHUNK)
    chunks = [items[start : start + size] for start in range(0, len(items), max(size, 1))]
    warnings: list[tuple[str, type[Warning]]] = []
    # After a failure a worker may still have the file open, and Windows cannot then remove it.
    with filters_kept(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        packed, path = _packed(shared), Path(folder) / "shared"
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
                    finished = executor.submit(_chunk_from_bytes, task, packed, chunk).result()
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


def _chunk_from_bytes(task: Callable[[S, T], R], packed: bytes, items: Sequence[T]) -> _Finished[R]:
    return _chunk(task, pickle.loads(packed), items)


def _chunk_from_file(
    task: Callable[[S, T], R], path: Path, items: Sequence[T]
) -> _Finished[R] | None:
    return _chunk(task, _unpacked(path), items) if path.exists() else None


@functools.lru_cache(maxsize=2)
def _unpacked(path: Path) -> Any:
    """Load the shared data from the private file that `_submitted` wrote, once a worker."""
    return pickle.loads(path.read_bytes())
