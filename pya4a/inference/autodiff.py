"""Objectives whose derivatives come from JAX, in 64 bits that do not leak into the user's code.

A function takes (raw, data, shape). `raw` is a flat vector, linear in the coordinates. `data` is a
tree of arrays and `shape` is hashable, so that new numbers of the same shapes need no compiling.
"""

import contextlib
import functools
import os
import sys
from collections.abc import Callable, Hashable, Mapping
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy.sparse import csr_array

from pya4a.arrays import Floats
from pya4a.errors import ForkError, require_extra
from pya4a.inference.objective import Objective, Point

# Arrays by name, nested in dicts, lists and tuples. JAX calls this a tree. Its arrays have NumPy's
# interface, so they are annotated as Floats.
Arrays: TypeAlias = dict[str, Any]
Function: TypeAlias = Callable[..., Any]
_CHUNK = 48  # directions at a time, whatever their number
# These nearly halve the time to compile, and leave the code as fast.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
T = TypeVar("T")
_forked_from_jax = False


def _note_fork() -> None:
    """Record a fork, after which JAX would hang, since the child process lacks its threads."""
    global _forked_from_jax
    if "jax" in sys.modules:
        # JAX has no public way to ask whether it has started. If this one goes, assume that it has.
        _forked_from_jax = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def jax() -> ModuleType:
    if _forked_from_jax:
        raise ForkError(
            "This process was forked after JAX had started, and JAX would hang in it. "
            'Start processes with multiprocessing.get_context("spawn").'
        )
    return require_extra("jax", "jax", "This model")


def _in_64_bits() -> contextlib.AbstractContextManager[None]:
    """Return the context that makes JAX use 64-bit floats in this thread."""
    library = jax()
    return (library if hasattr(library, "enable_x64") else library.experimental).enable_x64(True)


@functools.cache
def _options() -> Mapping[str, int]:
    try:
        jax().jit(abs, compiler_options=_QUICK).lower(1.0).compile()
    except RuntimeError:  # a version of XLA that does not know them
        return {}
    return _QUICK


@functools.cache
def _compiled(function: Function, job: str) -> Function:
    library = jax()

    def along(inner: Function) -> Function:
        def slopes(raw: Floats, data: Arrays, shape: Hashable, directions: Floats) -> object:
            at = functools.partial(inner, data=data, shape=shape)
            return library.vmap(lambda one: library.jvp(at, (raw,), (one,))[1])(directions)

        return slopes

    jobs = {
        "value": function,
        "slopes": along(function),
        "gradient": library.value_and_grad(function),
        "hessian": along(library.grad(function)),
    }
    return library.jit(jobs[job], static_argnums=2, compiler_options=_options())


class Traced:
    """Evaluates and differentiates functions of raw = `origin` + `basis` @ x, on fixed data."""

    def __init__(self, data: Arrays, shape: Hashable, origin: Floats, basis: csr_array) -> None:
        self.shape, self.origin, self.basis, self.transposed = shape, origin, basis, basis.T.tocsr()
        self._numpy_data = data

    def __reduce__(self) -> tuple[object, ...]:
        """Only NumPy's arrays are pickled, since JAX would unpickle its own in 32 bits."""
        return Traced, (self._numpy_data, self.shape, self.origin, self.basis)

    @functools.cached_property
    def data(self) -> Arrays:
        return self._placed(self._numpy_data)

    def changed(self, **numbers: float) -> "Traced":
        """Return a copy with new values for some scalars in the data."""
        data = {name: np.float64(value) for name, value in numbers.items()}
        other = Traced(self._numpy_data | data, self.shape, self.origin, self.basis)
        vars(other).update(data=self.data | self._placed(data), _directions=self._directions)
        return other

    @staticmethod
    def _placed(tree: T) -> T:
        with _in_64_bits():
            return jax().device_put(tree, jax().devices("cpu")[0])

    @functools.cached_property
    def _directions(self) -> list[Floats]:
        dense = np.pad(self.transposed.toarray(), ((0, -self.basis.shape[1] % _CHUNK), (0, 0)))
        return list(self._placed(np.split(dense, len(dense) // _CHUNK)))

    def raw(self, x: Floats) -> Floats:
        return np.asarray(self.origin + self.basis @ x)

    def run(self, function: Function, x: Floats, job: str = "value") -> Any:
        with _in_64_bits():
            found = _compiled(function, job)(self.raw(x), self.data, self.shape)
            return jax().tree.map(np.asarray, found)

    def slopes(self, function: Function, x: Floats, job: str = "slopes") -> Any:
        """Differentiate each result of a function, with the coordinates as the first axis."""
        with _in_64_bits():
            compiled, raw = _compiled(function, job), self.raw(x)
            parts = [compiled(raw, self.data, self.shape, each) for each in self._directions]
            return jax().tree.map(lambda *each: np.concatenate(each)[: len(x)], *parts)


class TracedObjective(Objective):
    """`function` + `tilt` @ x."""

    def __init__(
        self,
        function: Function,
        traced: Traced,
        lower: Floats,
        upper: Floats,
        tilt: Floats | None = None,
    ) -> None:
        self.function, self.traced, self.lower, self.upper = function, traced, lower, upper
        self.tilt = np.zeros(len(lower)) if tilt is None else tilt

    def at(self, x: Floats) -> Point:
        return _Point(self, x)


class _Point(Point):
    def __init__(self, objective: TracedObjective, x: Floats) -> None:
        self.objective, self.x = objective, x
        value, by_raw = objective.traced.run(objective.function, x, "gradient")
        self.value = float(value) + float(objective.tilt @ x)
        self._gradient: Floats = objective.traced.transposed @ by_raw + objective.tilt

    def gradient(self) -> Floats:
        return self._gradient

    @functools.cached_property
    def _hessian(self) -> Floats:
        traced = self.objective.traced
        matrix = traced.transposed @ traced.slopes(self.objective.function, self.x, "hessian").T
        return np.asarray((matrix + matrix.T) / 2)

    def hessian(self, exact: bool = True) -> Floats:
        """Return the exact Hessian in any case. The optimiser damps one that is indefinite."""
        return self._hessian
