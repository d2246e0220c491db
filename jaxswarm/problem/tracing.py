"""Asking JAX what a function computes now, and splitting that from the numbers that it reads."""

import gc
import hashlib
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.fingerprint import Fingerprint, digest
from jaxswarm.problem.replay import Replay
from jaxswarm.support import checks, precision

# What JAX raises for a callback, a custom_vjp in forward mode, or a while loop in reverse mode.
NO_DERIVATIVE = (TypeError, ValueError, NotImplementedError)


class Numbers(NamedTuple):
    """What a function captured. Scalars travel as one vector for each type, not as hundreds."""

    scalars: dict[str, Any]
    arrays: list[Any]


class Computation:
    """A traced function of `Numbers` and inputs. Equal computations are one object.

    Attributes:
        lasting: False if it holds values of an enclosing transformation, and must not be cached.
        has_parts: As in `Fingerprint`.
        precision: That in which it was traced.
        text: All of it in words that are the same in every process; None if it calls Python.
        outline: A digest of its operations and their wiring, which another process can repeat.
    """

    def __init__(self, function: Callable[..., Any], inputs: Any, marks: Fingerprint) -> None:
        self._closed, self.outputs = jax.make_jaxpr(function, return_shape=True)(*inputs)
        self.lasting, self.precision = not marks.has_tracers, precision.current()
        self.has_parts = marks.has_parts
        opaque = marks.own_callbacks or marks.custom_rules or marks.has_tracers
        self._operations = None if opaque else marks.operations
        wiring = [(step[0], [o for o in step[1] if isinstance(o, int)]) for step in _steps(marks)]
        shapes = [aval.shape for _, aval in marks.numbers]
        self.outline = hashlib.sha256(repr((wiring, shapes)).encode()).hexdigest()[:16]

    @property
    def text(self) -> str | None:
        return None if self._operations is None else repr((self._operations, self.outputs))

    def __call__(self, numbers: Numbers, *inputs: Any) -> Any:
        leaves = jax.tree.leaves((numbers, inputs))
        outputs = jax.core.eval_jaxpr(self._closed.jaxpr, self._closed.consts, *leaves)
        return jax.tree.unflatten(jax.tree.structure(self.outputs), outputs)


def _steps(marks: Fingerprint) -> list[Any]:
    return [s for s in marks.operations[1:] if isinstance(s, tuple) and isinstance(s[0], str)]


_computations: weakref.WeakValueDictionary[Any, Computation] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def trace(
    function: Callable[..., Any], *inputs: Any, is_current: bool = False
) -> tuple[Computation, Numbers]:
    """What `function` computes at this moment, for inputs of these shapes.

    `is_current` vouches that JAX's caches can hold nothing outdated of it.
    """
    inputs = jax.tree.map(_shape_of, inputs)
    closed, shapes, marks = _trace(function, inputs)
    if not is_current and _is_outdated(function, inputs, marks):
        del closed, marks
        forget_traces()
        closed, shapes, marks = _trace(function, inputs)
    numbers, places = _pack(marks)

    def lifted(given: Numbers, *inputs: Any) -> Any:
        found = [
            given.arrays[i]
            if kind is None
            else jax.lax.index_in_dim(given.scalars[kind], i, 0, False)
            for kind, i in places
        ]
        by_slot = {slot: found[index] for slot, index in marks.slots.items()}
        outputs = Replay(by_slot)(closed, *jax.tree.leaves(inputs))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    examples = (jax.tree.map(_shape_of, numbers), *inputs)
    key: Any = (marks.key, tuple(places), jax.tree.structure((shapes, inputs)), precision.current())
    if marks.custom_rules and (rules := _derivative(lifted, examples)):
        key, marks.has_tracers = (key, rules.key), marks.has_tracers or rules.has_tracers
    with _lock:
        computation = _computations.get(key)
    if computation is None:
        computation = Computation(lifted, examples, marks)
        with _lock:
            computation = _computations.setdefault(key, computation)
    return computation, numbers


def refresh(function: Callable[..., Any], *inputs: Any) -> None:
    """Rid JAX's caches of what is outdated in `function`."""
    inputs = jax.tree.map(_shape_of, inputs)
    try:
        marks = _trace_once(function, inputs)[2]
        types = {aval.dtype for _, aval in marks.numbers}
        is_outdated = any(jnp.result_type(kind) != kind for kind in types)  # kept from float64
        is_outdated = is_outdated or _is_outdated(function, inputs, marks, _trace_once)
        del marks
    except Exception:  # a trace that holds an array in the other precision may fail outright
        is_outdated = True
    if is_outdated:
        forget_traces()


def forget_traces() -> None:
    """Make JAX trace every function anew. Compiled searches are kept."""
    jax.clear_caches()
    gc.collect()


def _shape_of(value: Any) -> jax.ShapeDtypeStruct:
    if isinstance(value, jax.ShapeDtypeStruct):
        return value
    aval = jax.typeof(value)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


def _trace_once(
    function: Callable[..., Any], inputs: Any, axes: Any = None
) -> tuple[Any, Any, Fingerprint]:
    # A new function object each time, or JAX would answer from its cache.
    tracer = jax.make_jaxpr(lambda *given: function(*given), axis_env=axes, return_shape=True)
    closed, shapes = tracer(*inputs)
    return closed, shapes, Fingerprint(closed, lift=True)


def _trace(
    function: Callable[..., Any], inputs: Any, axes: Any = None
) -> tuple[Any, Any, Fingerprint]:
    found = _trace_once(function, inputs, axes)
    if not found[2].rounded_products:
        return found
    # Only where it matters: under another setting JAX does not share a helper's trace with the
    # user's own calls of it.
    with precision.full_products():
        return _trace_once(function, inputs, axes)


def _is_outdated(
    function: Callable[..., Any], inputs: Any, marks: Fingerprint, tracer: Any = _trace
) -> bool:
    """Whether JAX's caches have put something old into a trace.

    It keeps the trace of a helper under `jit`, of a loop's body or of a function handed to one of
    its own, with the globals that it read. No look at a trace tells all of these, so it is always
    compared with one that owes nothing to a cache. From version 0.10 JAX also keeps a captured
    NumPy array in the precision that first saw it.
    """
    narrowed = [value for value, _ in marks.numbers if _may_be_narrowed(value)]
    # An axis with a new name is a context for which JAX has no traces.
    anew = tracer(function, inputs, [(object(), 1)])[2]
    if any(value is other for value in narrowed for other, _ in anew.numbers):
        return True
    if anew.operations != marks.operations:
        return True
    pairs = zip(marks.numbers, anew.numbers, strict=True)
    return any(
        a is not b and not checks.is_traced((a, b)) and digest(a) != digest(b)
        for (a, _), (b, _) in pairs
    )


def _may_be_narrowed(value: Any) -> bool:
    """Whether this is 32-bit data in a 64-bit trace, in memory that the user does not hold."""
    if not isinstance(value, np.ndarray) or value.base is None or precision.real() != np.float64:
        return False
    unheld = np.zeros(1)[:]
    is_narrow = value.dtype in (np.float32, np.int32)
    return is_narrow and sys.getrefcount(value.base) <= sys.getrefcount(unheld.base)


def _pack(marks: Fingerprint) -> tuple[Numbers, list[tuple[str | None, int]]]:
    """The numbers, copied since the user may write to them, and the place of each."""
    scalars: dict[str, list[Any]] = {}
    arrays: list[Any] = []
    places: list[tuple[str | None, int]] = []
    for value, aval in marks.numbers:
        if aval.shape or isinstance(value, jax.Array):
            places.append((None, len(arrays)))
            arrays.append(value if isinstance(value, jax.Array) else np.array(value, aval.dtype))
        else:
            group = scalars.setdefault(aval.dtype.name, [])
            places.append((aval.dtype.name, len(group)))
            group.append(value)
    vectors = {name: np.array(values, name) for name, values in scalars.items()}
    return Numbers(vectors, arrays), places


def _derivative(function: Callable[..., Any], examples: Any) -> Fingerprint | None:
    """The marks of the derivative with respect to the first input, whose custom rules may read
    numbers that the function does not."""

    def forward(numbers: Numbers, x: Any, *others: Any) -> Any:
        return jax.jvp(lambda x: function(numbers, x, *others), (x,), (x,))

    def backward(numbers: Numbers, x: Any, *others: Any) -> Any:
        values, pull_back = jax.vjp(lambda x: function(numbers, x, *others), x)
        return pull_back(jax.tree.map(jnp.ones_like, values))

    # Backward first: a custom_vjp traces in forward mode too, but shows only half of its rule.
    for mode in (backward, forward):
        try:
            return Fingerprint(jax.make_jaxpr(mode)(*examples), lift=False)
        except NO_DERIVATIVE:
            continue
    return None
