"""Variables that choose among names or other objects. The engine knows them by their places."""

import collections
import dataclasses
import enum
import functools
import itertools
import math
import numbers
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.variables.layout import Layout
from jaxswarm.support.identity import Identity
from jaxswarm.support.spreadsheet import as_text

# A traced function is compiled once for each combination of objects, up to this many.
MAX_COMBINATIONS = 24
# An address in memory has more digits than the "sensor at 0x48" of a name.
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]{6,}")
MAX_EXACT = 2**53  # float64 holds every integer up to here


def as_integer(value: Any) -> Any:
    """A float as an `int` if it is one, which a relaxed variable need not be."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= MAX_EXACT
    return int(value) if is_whole else value


class IntegerColumn(np.ndarray):
    """An integer variable at several points: a float array whose items are `int`s."""

    def __getitem__(self, key: Any) -> Any:
        return as_integer(super().__getitem__(key))

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array) if array.ndim else array[()]  # what is computed from it is plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def is_number(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return value.ndim == 0 and value.dtype.kind in "biuf"
    return isinstance(value, numbers.Number) and not isinstance(value, enum.Enum)


def name_of(choice: Any) -> str:
    """Words for an object that are the same in every process: its text without addresses."""
    return choice if isinstance(choice, str) else _ADDRESS.sub("", repr(choice))


def stored_name_of(choice: Any) -> str:
    """The coarser name by which checkpoints and result folders know it, and sets are ordered."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", name_of(choice))


def _cells(objects: Sequence[Any]) -> list[str]:
    names = [name_of(each) if is_number(each) else as_text(name_of(each)) for each in objects]
    counts = collections.Counter(names)
    return [name if counts[name] == 1 else f"{name} #{at}" for at, name in enumerate(names)]


def _as_array(objects: Sequence[Any]) -> np.ndarray:
    return np.fromiter(objects, object, len(objects))


def _is_same(choice: Any, value: Any) -> bool:
    try:
        return bool(choice == value)
    except (TypeError, ValueError):  # objects that hold arrays
        return False


@dataclasses.dataclass(frozen=True)
class Categories:
    """For each such flat variable, its objects."""

    held: tuple[tuple[int, tuple[Identity, ...]], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.held)

    @functools.cached_property
    def objects(self) -> dict[int, tuple[Any, ...]]:
        return {index: tuple(each.value for each in row) for index, row in self.held}

    @functools.cached_property
    def cells(self) -> dict[int, list[str]]:
        """The objects as a CSV file shows them. Those of one name have their place added."""
        return {index: _cells(objects) for index, objects in self.objects.items()}

    @functools.cached_property
    def _arrays(self) -> dict[int, np.ndarray]:
        return {index: _as_array(objects) for index, objects in self.objects.items()}

    @property
    def combinations(self) -> int:
        return math.prod(len(row) for _, row in self.held)

    def with_objects(
        self, layout: Layout, flat: Any, integers: frozenset[int] | None = None
    ) -> Any:
        """Flat points in the user's structure, with the objects in the place of their numbers.

        Given which variables are `integers`, scalars are numbers and not arrays of no dimension.
        """
        found = {
            index: objects[np.rint(flat[..., index]).astype(int).reshape(-1)]
            for index, objects in self._arrays.items()
        }
        return _filled(layout, flat, found, integers)

    def with_places(self, layout: Layout, x: Any, what: str) -> Any:
        """The inverse, in the user's structure. Flat numbers and JAX arrays hold places already."""
        if isinstance(x, jax.Array) or (isinstance(x, np.ndarray) and x.dtype.kind in "iuf"):
            return x
        if not layout.is_vector and type(x) in (list, tuple) and not _holds_variables(layout, x):
            return [self.with_places(layout, point, what) for point in x] if _is_named(x[0]) else x
        leaves, objects = layout.leaves(x, what), self.objects
        for at, (span, shape) in enumerate(zip(layout.spans, layout.shapes, strict=True)):
            listed = [index for index in span if index in objects]
            if not listed or isinstance(leaves[at], jax.Array):
                continue
            given = _objects_in(leaves[at], shape)
            if given.shape[given.ndim - len(shape) :] != shape:
                raise ValueError(f"{what} has shape {given.shape} where the bounds have {shape}")
            rows = given.reshape(-1, len(span)).copy()
            for row, index in itertools.product(rows, listed):
                label = f"{layout.label(index)} in {what}"
                row[index - span.start] = _place(objects[index], row[index - span.start], label)
            leaves[at] = rows.reshape(given.shape)
        return layout.structure.unflatten(leaves)

    def require_own_arrays(self, layout: Layout) -> None:
        """An array that a traced function gets cannot hold both objects and numbers."""
        for span in layout.spans:
            listed = [index for index, _ in self.held if index in span]
            if 0 < len(listed) < len(span):
                raise ValueError(
                    f"{layout.label(listed[0])} chooses an object, which a JAX array cannot hold. "
                    "Name the variables, with dicts as bounds, or pass traceable=False"
                )

    def traced(self, layout: Layout, flat: jax.Array, function: Callable[[Any], Any]) -> Any:
        """`function` of the user's structure, at a flat point whose values are not known yet."""
        objects = self.objects
        places = {index: jnp.round(flat[index]).astype(np.int32) for index in objects}

        def given(chosen: Sequence[Any]) -> Any:
            found = {i: _as_array([each]) for i, each in zip(objects, chosen, strict=True)}
            return function(_filled(layout, flat, found))

        if self.combinations > MAX_COMBINATIONS:
            return given([_Undecided(objects[i], places[i], layout.label(i)) for i in objects])
        number: Any = np.int32(0)
        for index in objects:
            number = number * len(objects[index]) + places[index]
        every = itertools.product(*objects.values())
        return jax.lax.switch(number, [functools.partial(given, chosen) for chosen in every])


def _is_named(point: Any) -> bool:
    return isinstance(point, dict)


def _holds_variables(layout: Layout, x: Any) -> bool:
    return isinstance(layout.structure.unflatten([0] * len(layout.shapes)), type(x))


def _objects_in(leaf: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A leaf as an array of objects, whose tuples and dicts stay whole."""
    if isinstance(leaf, np.ndarray) and (shape or leaf.dtype.kind in "OU"):
        return leaf.astype(object)
    if not shape:
        return _as_array([leaf]).reshape(())
    return _as_array(leaf) if shape == (len(leaf),) else np.array(leaf, object)


def _place(objects: tuple[Any, ...], value: Any, label: str) -> int:
    for test in (lambda choice, value: choice is value, _is_same):
        for place, choice in enumerate(objects):
            if test(choice, value):
                return place
    raise ValueError(f"{label} is {value!r}, which is not among its choices {list(objects)}")


def _filled(
    layout: Layout, flat: Any, found: dict[int, np.ndarray], integers: frozenset[int] | None = None
) -> Any:
    """`layout.unflatten(flat)`, with the objects `found` for each point in some variables."""
    leaves = layout.split(flat)
    for at, span in enumerate(layout.spans):
        if found and (listed := [index for index in span if index in found]):
            rows = np.empty((len(found[listed[0]]), len(span)), object)
            if len(listed) < len(span):
                rows[:] = leaves[at].reshape(rows.shape)
            for index in listed:
                rows[:, index - span.start] = found[index]
            leaves[at] = rows.reshape(leaves[at].shape)[()]
        elif integers is not None and not layout.shapes[at]:
            is_integer = span.start in integers
            if flat.ndim == 1:
                leaves[at] = as_integer(leaves[at][()]) if is_integer else leaves[at][()]
            elif is_integer:
                leaves[at] = leaves[at].view(IntegerColumn)
    return layout.structure.unflatten(leaves)


class _Undecided:
    """Stands for one of several objects. Its attributes and items are traced numbers."""

    def __init__(self, objects: Sequence[Any], place: jax.Array, label: str) -> None:
        self._objects, self._place, self._label = objects, place, label

    def _each(self, read: Callable[[Any], Any]) -> Any:
        found = [read(choice) for choice in self._objects]
        if all(is_number(v) or isinstance(v, np.ndarray | jax.Array) for v in found):
            return jnp.asarray(found)[self._place]
        return _Undecided(found, self._place, self._label)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._each(lambda choice: getattr(choice, name))

    def __getitem__(self, key: Any) -> Any:
        return self._each(lambda choice: choice[key])

    def __iter__(self) -> Any:
        return (self[item] for item in range(len(self._objects[0])))

    def __call__(self, *args: Any, **named: Any) -> Any:
        return self._each(lambda choice: choice(*args, **named))

    def __eq__(self, other: Any) -> Any:
        if isinstance(other, _Undecided):
            return other._each(lambda theirs: self == theirs)
        return self._each(lambda choice: _is_same(choice, other))

    def __ne__(self, other: Any) -> Any:
        return ~(self == other)

    def _refuse(self) -> Any:
        raise TypeError(
            f"{self._label} stands for all its choices at once, as there are more than "
            f"{MAX_COMBINATIONS} combinations. A traced function can read its attributes and items "
            "and compare it with ==. List objects that hold their numbers, or pass traceable=False"
        )

    __hash__ = __bool__ = __str__ = _refuse
