"""What a jaxpr computes, as a value that can be compared, apart from the numbers that it holds."""

import hashlib
import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.extend.core
import jax.extend.core.primitives
import numpy as np

from jaxswarm.support.identity import Identity

# A small whole or half power compiles to products and a root, many times faster than `pow`.
_CHEAP_POWERS = frozenset(np.arange(-4, 4.5, 0.5).tolist())
_CUSTOM_RULES = ("custom_jvp_call", "custom_vjp_call")
_LIBRARIES = tuple(
    f"{folder}{os.sep}"
    for folder in (
        Path(jax.__file__).parent / "_src",
        Path(__file__).parents[1],
        (Path(__file__).parents[1] / "problems").resolve(),
    )
)
_library_calls: weakref.WeakKeyDictionary[Any, "Fingerprint"] = weakref.WeakKeyDictionary()
_LINEAR_ALGEBRA = frozenset(
    {"cholesky", "eig", "eigh", "geqrf", "geqp3", "hessenberg", "householder_product", "lu", "qr"}
    | {"schur", "svd", "triangular_solve", "tridiagonal", "tridiagonal_solve"}
)

# JAX's own operations. A callback is not among them, nor is what another library has defined.
_KNOWN = {
    each.name
    for module in (jax.lax, jax.lax.linalg, jax.extend.core.primitives)
    for each in vars(module).values()
    if isinstance(each, jax.extend.core.Primitive)
} | {"anywhere", "custom_vmap_call", "platform_index", "random_unwrap", "random_wrap"}


def is_plain(jaxpr: Any) -> bool:
    """Whether we know all that is in it, and so may rewrite it. Other operations can tell what is
    batched, as Equinox's do, or how often they are run."""
    return not jaxpr.effects and all(step.primitive.name in _KNOWN for step in equations(jaxpr))


def is_literal(atom: Any) -> bool:
    return isinstance(atom, jax.extend.core.Literal)


def opened(jaxpr: Any) -> tuple[Any, Any]:
    """A jaxpr, closed or not, and the values of its constants. JAX 0.12 has only one kind."""
    is_bare = isinstance(jaxpr, jax.extend.core.Jaxpr)
    return jaxpr if is_bare else jaxpr.jaxpr, getattr(jaxpr, "consts", ())


def is_call(equation: Any) -> bool:
    return equation.primitive.name == "jit"


def _from_library(jaxpr: Any) -> bool:
    """Whether JAX or jaxswarm wrote the traced function. Theirs read no data of the user's."""
    source = getattr(opened(jaxpr)[0].debug_info, "func_src_info", None) or ""
    return source.partition(" at ")[2].startswith(_LIBRARIES)


def scan_layout(params: Any) -> tuple[int, int] | None:
    """How many of a scan's operands are constant, and how many are carried."""
    if "num_carry" in params:
        return params["num_consts"], params["num_carry"]
    if hasattr(params.get("ft_in"), "unpack"):  # JAX 0.12
        fixed, carried, _ = map(len, params["ft_in"].unpack())
        return fixed, carried
    return None


def bodies(equation: Any) -> list[Any]:
    """The jaxprs within an equation out of which numbers can be lifted."""
    name, params, found = equation.primitive.name, equation.params, []
    is_users_call = is_call(equation) and not _from_library(params["jaxpr"])
    if is_users_call or (name == "scan" and scan_layout(params)):
        found = [params["jaxpr"]]
    elif name == "while":
        found = [params["cond_jaxpr"], params["body_jaxpr"]]
    elif name == "cond" and params.get("branches_platforms") is None:
        found = list(params["branches"])
    return found if all(map(is_plain, found)) else []


def has_linear_algebra(jaxpr: Any) -> bool:
    """Whether it factorises a matrix or solves with one, anywhere within."""
    return any(equation.primitive.name in _LINEAR_ALGEBRA for equation in equations(jaxpr))


def equations(jaxpr: Any, without: str = "") -> Iterator[Any]:
    """Those within its calls, loops and branches too, but none within the primitive `without`."""
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(list(equation.params.values())):
            if hasattr(value, "eqns") and equation.primitive.name != without:
                yield from equations(value, without)


def _is_data(equation: Any, position: int) -> bool:
    """Whether a literal operand is data. Indices and counts shape the program, and stay in it."""
    literal, name = equation.invars[position], equation.primitive.name
    if literal.aval.dtype.kind in "iu":
        return is_call(equation) or name == "convert_element_type"
    if name == "pow" and position == 1 and literal.aval.dtype.kind == "f":
        return float(literal.val) not in _CHEAP_POWERS
    return literal.aval.dtype.kind in "fc"


def digest(value: Any) -> Any:
    """An array's contents as a short value."""
    if isinstance(value, jax.core.Tracer):
        return Identity(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            value = jax.random.key_data(value)
    data = np.asarray(value).tobytes()
    return data if len(data) <= 16 else hashlib.blake2b(data, digest_size=16).digest()


class Fingerprint:
    """One walk over a closed jaxpr.

    Attributes:
        operations: The equations and their wiring, with every number that was not lifted.
        own_callbacks: Whether any of those decides more than the operations show.
        callbacks: The Python functions that the equations hold.
        numbers: With `lift`, each number and array that was taken out, with its type.
        fixed: The digest of each that was not.
        slots: Where each of `numbers` belongs: the id of a variable, or of an equation with the
            position of its operand.
        custom_rules: Whether the user's code has derivatives of its own, which a jaxpr hides.
        has_tracers: Whether a value that was not lifted belongs to an enclosing transformation.
        rounded_products: Whether an accelerator may round a matrix product's operands.
    """

    def __init__(self, closed: Any, *, lift: bool) -> None:
        self.callbacks: list[Any] = []
        self.numbers: list[tuple[Any, Any]] = []
        self.slots: dict[Any, int] = {}
        self.fixed: list[Any] = []
        self.custom_rules = self.has_tracers = self.rounded_products = False
        self.own_callbacks = False
        self.operations = self._jaxpr(closed, lift)

    @property
    def key(self) -> tuple[Any, ...]:
        return self.operations, tuple(self.callbacks)

    def _number(self, place: Any, value: Any, aval: Any, lift: bool) -> Any:
        if not lift:
            self.has_tracers |= isinstance(value, jax.core.Tracer)
            self.fixed.append(digest(value))
            return aval.dtype, aval.shape, self.fixed[-1]
        if place not in self.slots:
            self.slots[place] = len(self.numbers)
            self.numbers.append((value, aval))
        return aval.dtype, aval.shape, self.slots[place]

    def _jaxpr(self, closed: Any, lift: bool) -> tuple[Any, ...]:
        jaxpr, consts = opened(closed)
        index = {var: i for i, var in enumerate((*jaxpr.constvars, *jaxpr.invars))}
        found: list[Any] = [tuple(var.aval for var in jaxpr.invars)]
        for var, value in zip(jaxpr.constvars, consts, strict=False):
            found.append(self._number(id(var), value, var.aval, lift))
        for equation in jaxpr.eqns:
            operands = tuple(
                self._number((id(equation), i), a.val, a.aval, lift and _is_data(equation, i))
                if is_literal(a)
                else index[a]
                for i, a in enumerate(equation.invars)
            )
            found.append((equation.primitive.name, operands, self._params(equation, lift)))
            for var in equation.outvars:
                index[var] = len(index)
        for i, a in enumerate(jaxpr.outvars):
            found.append(
                self._number((id(jaxpr), i), a.val, a.aval, lift) if is_literal(a) else index[a]
            )
        return tuple(found)

    def _params(self, equation: Any, lift: bool) -> Any:
        name, params = equation.primitive.name, equation.params
        if not params:
            return ()
        if is_call(equation):
            if _from_library(params["jaxpr"]):
                return self._library_call(params["jaxpr"])
            return self._jaxpr(params["jaxpr"], lift and bool(bodies(equation)))
        if name.startswith(_CUSTOM_RULES):
            primal = params.get("call_jaxpr") or params["fun_jaxpr"]
            if _from_library(primal):
                return self._library_call(primal)
            self.custom_rules = True
            return self._jaxpr(primal, False)
        if name in ("dot_general", "conv_general_dilated") and params["precision"] is None:
            self.rounded_products |= equation.outvars[0].aval.dtype in (np.float32, np.complex64)
        lift = lift and bool(bodies(equation))
        return tuple((key, self._param(value, lift)) for key, value in params.items())

    def _library_call(self, jaxpr: Any) -> Any:
        if jaxpr not in _library_calls:
            _library_calls[jaxpr] = Fingerprint(jaxpr, lift=False)
        inner = _library_calls[jaxpr]
        self.callbacks += inner.callbacks
        # The batching rules of a library function follow from its operations; a callback does not.
        self.own_callbacks |= any(
            "custom_batching" not in type(c).__module__ for c in inner.callbacks
        )
        self.rounded_products |= inner.rounded_products
        self.has_tracers |= inner.has_tracers
        return inner.operations

    def _param(self, value: Any, lift: bool) -> Any:
        if value is None or isinstance(value, int | str | np.dtype | type):
            return value
        if isinstance(value, tuple | list):
            return tuple(self._param(item, lift) for item in value)
        if hasattr(value, "eqns"):
            return self._jaxpr(value, lift)
        if isinstance(value, np.ndarray | jax.Array):
            return value.shape, digest(value)
        try:
            hash(value)
        except TypeError:
            value = Identity(value)
        if callable(value) or isinstance(value, Identity):
            self.callbacks.append(value)
            self.own_callbacks = True
            return None
        return value
