"""Show how far a long job has come: as a bar on a screen, and otherwise as occasional lines."""

import sys
import time
from typing import Protocol, cast

SECONDS_BETWEEN_LINES = 30.0


class Progress(Protocol):
    def update(self, done: int, /) -> object: ...
    def close(self) -> None: ...


class _Lines:
    """Writes to a log what a bar would show. A job that ends soon writes nothing."""

    def __init__(self, total: int, unit: str) -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._started = self._last_line = time.monotonic()

    def update(self, done: int) -> None:
        self._done += done
        now = time.monotonic()
        if not done or now - self._last_line < SECONDS_BETWEEN_LINES or sys.stderr is None:
            return
        self._last_line, seconds = now, now - self._started
        left = seconds * (self._total - self._done) / self._done
        print(
            f"pya4a: {self._done:,} of {self._total:,} {self._unit}s in {_duration(seconds)}, "
            f"and about {_duration(left)} to go",
            file=sys.stderr,
            flush=True,
        )

    def close(self) -> None:
        """A log keeps its lines."""


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def progress_of(total: int, unit: str) -> Progress:
    if "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()):
        from tqdm import tqdm

        return cast(Progress, tqdm(total=total, unit=unit, delay=1, leave=False))
    return _Lines(total, unit)
