"""Integer variables for plain Python, which code written for float arrays can use as well.

Workers get this module by value, so it imports nothing of jaxswarm's or JAX's.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

MAX_EXACT = 2**53  # float64 holds every integer up to here


class Integer(int):
    """An `int` with the attributes and the arithmetic of a float64, so that it neither overflows
    nor refuses a negative power. An exact result among integers is an integer again."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.float64(self), name)

    def __getitem__(self, key: Any) -> Any:
        return np.array(self, np.float64)[key]

    __iter__ = None  # indexing would make it look iterable

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return _in_floats(function, *inputs, **options)

    def __jax_array__(self) -> Any:
        return sys.modules["jax.numpy"].asarray(np.float64(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return int, (int(self),)  # a user's files need no jaxswarm to be read

    def __deepcopy__(self, memo: Any = None) -> "Integer":
        return self

    __copy__ = __deepcopy__


def as_integer(value: Any) -> Any:
    """A float as an `Integer` if it is one, which a relaxed variable need not be."""
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= MAX_EXACT
    return Integer(value) if is_whole else value


def _in_floats(function: Callable[..., Any], *inputs: Any, **options: Any) -> Any:
    found = function(*[np.float64(v) if isinstance(v, Integer) else v for v in inputs], **options)
    return as_integer(found) if function in _CLOSED and all(map(_is_integer, inputs)) else found


def _is_integer(value: Any) -> bool:
    return isinstance(value, int | np.integer)


def _method(name: str, reflected: bool) -> Callable[..., Any]:
    function, own = getattr(operator, name), getattr(int, f"__{'r' * reflected}{name}__")

    def method(self: Integer, *others: Any) -> Any:
        if len(others) > 1 or (others and not isinstance(others[0], int | float | np.number)):
            return own(self, *others)  # a list times it, or a power with a modulus
        return _in_floats(function, *((*others, self) if reflected else (self, *others)))

    return method


_UNARY, _BINARY = ("neg", "pos", "abs"), ("add", "sub", "mul", "floordiv", "mod", "pow")
_UFUNCS = "negative absolute add subtract multiply floor_divide remainder power minimum maximum"
# The operations that take integers to integers.
_CLOSED = [getattr(operator, name) for name in _UNARY + _BINARY]
_CLOSED += [getattr(np, name) for name in _UFUNCS.split()]
for _name in (*_UNARY, *_BINARY, "truediv", "lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Integer, f"__{_name}__", _method(_name, reflected=False))
for _name in (*_BINARY, "truediv"):
    setattr(Integer, f"__r{_name}__", _method(_name, reflected=True))


class IntegerColumn(np.ndarray):
    """An integer variable at several points: a float array whose items are `Integer`s."""

    def __getitem__(self, key: Any) -> Any:
        return as_integer(super().__getitem__(key))

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array) if array.ndim else array[()]  # what is computed from it is plain

    def __repr__(self) -> str:
        return repr(np.asarray(self))
