"""Run many fits: in this process, on this machine's cores, or on the user's executor."""

import contextlib
import functools
import math
import os
import pickle
import tempfile
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeAlias, TypeVar, cast

import numpy as np

from pya4a.errors import DataError, diverted, warn
from pya4a.inference.progress import Progress, progress_of
from pya4a.inference.sending import CannotSendError, pack, pack_results, unpack_results
from pya4a.warning_filters import filters_kept

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")

# Starting a worker takes a second or two, so less work than this stays here.
_MIN_SECONDS_FOR_WORKERS = 5.0
_MAX_CHUNK_SIZE = 16
_CHUNKS_PER_CORE = 16
_IN_WORKER = "PYA4A_WORKER"
_PROCESS_TOKEN = uuid.uuid4().hex


class Submitter(Protocol):
    """A concurrent.futures.Executor, or a Dask client."""

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Any: ...


# A number is that many processes, and 1 is this one.
Executor: TypeAlias = Submitter | int


class _ChunkResults(NamedTuple, Generic[R]):
    """A chunk's results, and the warnings that are to be given where the batch was started."""

    results: list[R]
    warnings: list[tuple[str, type[Warning]]]


# The chunks of each batch that is under way, by its name.
_STARTED: dict[str, Sequence[Callable[[], _ChunkResults[Any]]]] = {}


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
    """Runs `total` tasks in one or more batches, with one progress bar and the same workers.

    Work that other processes cannot do as this one would is done here.
    """

    def __init__(self, executor: Executor | None, total: int, unit: str = "fit") -> None:
        is_count = isinstance(executor, int | np.integer) and executor is not True and executor > 0
        can_submit = hasattr(executor, "submit") and not isinstance(executor, type)
        if not (executor is None or is_count or can_submit):
            raise DataError(
                "executor must be a concurrent.futures.Executor, a Dask client or a number of "
                f"processes, not {executor!r}."
            )
        self._executor = executor
        self._user_chose_executor = executor is not None
        self._tasks_left = total
        self._unit = unit
        self._name = uuid.uuid4().hex
        self._progress: Progress | None = None
        self._is_warm = False
        self._tasks_timed = 0
        self._seconds_here = 0.0
        # These hold the shared data that cannot be sent, and those on which the workers agreed.
        self._kept_here: list[object] = []
        self._compared: list[object] = []

    def __enter__(self) -> Self:
        if self._tasks_left > 1 and _IN_WORKER not in os.environ:
            self._progress = progress_of(self._tasks_left, self._unit)
        return self

    def __exit__(self, *_: object) -> None:
        if self._progress is not None:
            self._progress.close()

    def count_as_done(self, tasks: int) -> None:
        self._tasks_left -= tasks
        if self._progress is not None:
            self._progress.update(tasks)

    def run(
        self,
        task: Callable[[S, T], R],
        shared: S,
        items: Sequence[T],
        agree: Callable[[R, R], bool] | None = None,
        size_of: Callable[[T], int] = lambda _: 1,
    ) -> Generator[R, None, None]:
        """Yield the result of each item of one batch, in order.

        Code that is not pya4a's may depend on what no pickle holds, such as a library's settings.
        With `agree`, the first item that is sent with such code is also run here, and the workers
        are used only if the two results agree. `size_of` says how many of the job's tasks an
        item is.
        """
        with contextlib.closing(self._results(task, shared, items, agree, size_of)) as results:
            for item, result in zip(items, results, strict=True):
                self.count_as_done(size_of(item))
                yield result

    def _results(
        self,
        task: Callable[[S, T], R],
        shared: S,
        items: Sequence[T],
        agree: Callable[[R, R], bool] | None,
        size_of: Callable[[T], int],
    ) -> Generator[R, None, None]:
        done = 0
        while done < len(items) and not self._needs_workers(shared, len(items) - done):
            started = time.perf_counter()
            result = task(shared, items[done])
            size = size_of(items[done])
            if self._is_warm and size:  # The first task warms the caches, so it is not timed.
                self._seconds_here += time.perf_counter() - started
                self._tasks_timed += size
            self._is_warm = True
            done += 1
            yield result
        if done == len(items):
            return
        try:
            with contextlib.closing(self._on_workers(task, shared, items[done:], agree)) as results:
                for result in results:
                    done += 1
                    yield result
        except BrokenExecutor:  # One of our own workers died or could not start.
            if hasattr(self._executor, "submit"):
                raise
        except CannotSendError as reason:
            self._kept_here.append(shared)
            if self._user_chose_executor:
                warn(f"The work cannot be sent to workers ({reason}), so it runs in this process.")
        yield from (task(shared, item) for item in items[done:])

    def _needs_workers(self, shared: object, count: int) -> bool:
        """Tell whether to send `count` tasks. By default, only if that is likely to be faster."""
        if any(shared is each for each in self._kept_here):
            return False
        if self._executor is None:
            seconds_per_task = self._seconds_here / max(self._tasks_timed, 1)
            if seconds_per_task * self._tasks_left <= _MIN_SECONDS_FOR_WORKERS or count == 1:
                return False
            self._executor = min(cores(), self._tasks_left)  # Any later batches stay there.
        if isinstance(self._executor, int | np.integer):
            return bool(self._executor > 1 and count > 1)
        return True

    def _on_workers(
        self,
        task: Callable[[S, T], R],
        shared: S,
        items: Sequence[T],
        agree: Callable[[R, R], bool] | None,
    ) -> Generator[R, None, None]:
        executor = cast(Executor, self._executor)
        chunks = _chunks(items)
        if isinstance(executor, ThreadPoolExecutor):
            yield from _unchunked(_on_threads(task, shared, chunks, executor))
            return
        batch = _SentBatch(task, shared, chunks)
        if isinstance(executor, int | np.integer):
            # Other code may have changed since an earlier job, so it gets workers of its own.
            workers_name = self._name if batch.has_other_code else "1"
            executor = _processes(int(executor), workers_name)
        with contextlib.closing(_unchunked(batch.run(executor))) as results:
            was_compared = any(shared is each for each in self._compared)
            if agree and batch.has_other_code and not was_compared:
                first = next(results)
                if not agree(task(shared, items[0]), first):
                    raise CannotSendError("a worker's result differs from this process's")
                self._compared.append(shared)
                yield first
            yield from results


def cores() -> int:
    import multiprocessing

    import loky

    is_worker = _IN_WORKER in os.environ or multiprocessing.parent_process() is not None
    return 1 if is_worker else int(loky.cpu_count())


def _processes(count: int, name: str) -> Submitter:
    """Return loky's workers, with which a script needs no `__main__` guard.

    They are reused as long as the `name` stays the same. New ones have this process's present
    folder and environment, and import each package anew.
    """
    import loky

    environment = {_IN_WORKER: name, "OPENBLAS_NUM_THREADS": "1"}
    return cast(Submitter, loky.get_reusable_executor(count, timeout=60, env=environment))


def _this_process() -> str:
    """Name this process, so that it differs from its forks and from those of other machines."""
    return f"{_PROCESS_TOKEN} {os.getpid()}"


def _chunks(items: Sequence[T]) -> list[Sequence[T]]:
    chunk_count = _CHUNKS_PER_CORE * (os.cpu_count() or 1)
    size = min(math.ceil(len(items) / chunk_count), _MAX_CHUNK_SIZE)
    return [items[start : start + size] for start in range(0, len(items), size)]


def _unchunked(chunks: Generator[_ChunkResults[R], None, None]) -> Generator[R, None, None]:
    """Yield each result of the chunks, and then give their warnings."""
    warnings: list[tuple[str, type[Warning]]] = []
    with filters_kept(), contextlib.closing(chunks):
        for finished in chunks:
            warnings += finished.warnings
            yield from finished.results
    for message, category in warnings:
        warn(message, category)


@contextlib.contextmanager
def _in_order(futures: list[Any]) -> Iterator[Iterator[Any]]:
    """Hand out the futures and let go of each. Those that are left at the end are cancelled."""
    futures.reverse()
    try:
        yield (futures.pop() for _ in range(len(futures)))
    finally:
        for future in futures:
            future.cancel()


def _on_threads(
    task: Callable[[S, T], R], shared: S, chunks: list[Sequence[T]], executor: Submitter
) -> Generator[_ChunkResults[R], None, None]:
    with _in_order([executor.submit(_run_chunk, task, shared, each) for each in chunks]) as futures:
        yield from (future.result() for future in futures)


class _ChunkRequest(NamedTuple):
    """What a worker is sent for one chunk. `data` holds the task and the chunk's items."""

    sender: str
    batch: str
    place: int
    data: bytes


class _SentBatch(Generic[R]):
    """A batch that is pickled for workers, which may be in other processes or on other machines."""

    def __init__(self, task: Callable[[S, T], R], shared: S, chunks: list[Sequence[T]]) -> None:
        self._name = uuid.uuid4().hex
        self._local_chunks = [functools.partial(_run_chunk, task, shared, each) for each in chunks]
        # With the name in it, no worker takes this pickle for that of an earlier batch.
        self._shared = pack((self._name, shared))
        parts = [pack((task, each)) for each in chunks]
        self._requests = [
            _ChunkRequest(_this_process(), self._name, place, each.data)
            for place, each in enumerate(parts)
        ]
        self.has_other_code = any(each.has_other_code for each in (self._shared, *parts))

    def run(self, executor: Submitter) -> Generator[_ChunkResults[R], None, None]:
        _STARTED[self._name] = self._local_chunks
        try:
            # After a failure a worker may still have the file open, and Windows cannot remove it.
            with (
                tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
                _in_order(self._submit(executor, Path(folder) / "shared")) as futures,
            ):
                for request, future in zip(self._requests, futures, strict=True):
                    yield self._finished(request, future, executor)
        finally:
            del _STARTED[self._name]

    def _submit(self, executor: Submitter, path: Path) -> list[Any]:
        if hasattr(executor, "scatter"):
            # As a task's result and not scattered, so that Dask can make it again if it is lost.
            data = executor.submit(bytes, self._shared.data, pure=False)
            return [
                executor.submit(_run_sent_chunk, data, each, pure=False) for each in self._requests
            ]
        path.write_bytes(self._shared.data)
        return [executor.submit(_run_sent_chunk, path, each) for each in self._requests]

    def _finished(
        self, request: _ChunkRequest, future: Any, executor: Submitter
    ) -> _ChunkResults[R]:
        try:
            found = future.result()
            if found is None:  # The worker is on another machine.
                found = executor.submit(_run_sent_chunk, self._shared.data, request).result()
        except Exception as error:
            if not self.has_other_code or isinstance(error, BrokenExecutor):
                raise
            reason = f"it fails only there, with {error!r:.200}"
        else:
            if isinstance(found, bytes):
                found = unpack_results(found, self._shared.definitions)
            return cast(_ChunkResults[R], found)
        self._local_chunks[request.place]()  # This raises the error again if it is the work's own.
        raise CannotSendError(reason)


def _run_chunk(task: Callable[[S, T], R], shared: S, items: Sequence[T]) -> _ChunkResults[R]:
    warnings: list[tuple[str, type[Warning]]] = []
    with diverted(lambda message, category: warnings.append((message, category)), Warning):
        return _ChunkResults([task(shared, item) for item in items], warnings)


def _run_sent_chunk(
    source: Path | bytes, request: _ChunkRequest
) -> _ChunkResults[Any] | bytes | None:
    """Run a chunk on a worker, or return None if the file of shared data is not there."""
    if request.sender == _this_process():
        # This is a thread of the sender, where loading the user's classes would overwrite them.
        chunks = _STARTED.get(request.batch)
        return chunks[request.place]() if chunks else None
    if isinstance(source, Path) and not source.exists():
        return None
    (_batch_name, shared), definitions = _unpacked(source)
    (task, items), _task_definitions = pickle.loads(request.data)
    return pack_results(_run_chunk(task, shared, items), definitions)


@functools.lru_cache(maxsize=2)
def _unpacked(source: Path | bytes) -> Any:
    """Load the shared data once a worker. A file is the private one that the batch wrote."""
    return pickle.loads(source.read_bytes() if isinstance(source, Path) else source)
