"""Running a jaxpr with other values in the places of its numbers."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.problem.traces.fingerprint import bodies, is_call, is_literal, opened, scan_layout


class Replay:
    """`numbers` is keyed like the `slots` of a `Fingerprint`."""

    def __init__(self, numbers: Mapping[Any, Any] | None = None) -> None:
        self.numbers = numbers or {}

    def __call__(self, closed: Any, *inputs: Any) -> list[Any]:
        jaxpr, own = opened(closed)
        constants = zip(jaxpr.constvars, own, strict=True)
        values = {var: self.numbers.get(id(var), value) for var, value in constants}
        values.update(zip(jaxpr.invars, inputs, strict=True))

        def read(owner: Any, atoms: Sequence[Any]) -> list[Any]:
            return [
                self.numbers.get((id(owner), i), atom.val) if is_literal(atom) else values[atom]
                for i, atom in enumerate(atoms)
            ]

        for equation in jaxpr.eqns:
            outputs = self.apply(equation, read(equation, equation.invars))
            values.update(zip(equation.outvars, outputs, strict=True))
        return read(jaxpr, jaxpr.outvars)

    def apply(self, equation: Any, operands: list[Any]) -> Sequence[Any]:
        inner = self.bodies(equation)
        return _enter(equation, inner, operands) if inner else bind(equation, operands)

    def bodies(self, equation: Any) -> list[Any]:
        """A function for each jaxpr within an equation that is to be replayed as well."""
        return [functools.partial(self, body) for body in bodies(equation)]


def bind(equation: Any, operands: Sequence[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    params = primitive.get_bind_params(equation.params)
    functions, params = params if isinstance(params, tuple) else ((), params)  # before JAX 0.10
    outputs = primitive.bind(*functions, *operands, **params)
    return outputs if primitive.multiple_results else [outputs]


def _enter(equation: Any, inner: list[Any], operands: list[Any]) -> Sequence[Any]:
    """Build a call, loop or conditional anew, so that the numbers reach its body."""
    params = equation.params
    if is_call(equation):
        return inner[0](*operands)
    if equation.primitive.name == "cond":
        return jax.lax.switch(operands[0], inner, *operands[1:])
    if equation.primitive.name == "while":
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        test, body = (
            functools.partial(f, *c)
            for f, c in zip(inner, (operands[:first], operands[first:second]), strict=True)
        )
        if params["cond_jaxpr"].out_avals[0].shape:
            return _batched_while(test, body, operands[second:])
        return jax.lax.while_loop(
            lambda now: test(*now)[0], lambda now: body(*now), operands[second:]
        )
    fixed, carried = scan_layout(params) or (0, 0)

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        outputs = inner[0](*operands[:fixed], *carry, *row)
        return outputs[:carried], outputs[carried:]

    options = {name: params[name] for name in ("length", "reverse", "unroll")}
    carry, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    last, stacked = jax.lax.scan(step, carry, rows, **options)
    return [*last, *stacked]


def _batched_while(test: Any, body: Any, start: list[Any]) -> list[Any]:
    """A loop under `vmap`, which has a condition for each member and lasts as long as any holds."""

    def step(carry: tuple[Any, list[Any]]) -> tuple[Any, list[Any]]:
        goes_on, old = carry
        now = [
            jnp.where(goes_on[(..., *[None] * (jnp.ndim(a) - goes_on.ndim))], b, a)
            for a, b in zip(old, body(*old), strict=True)
        ]
        return test(*now)[0], now

    return jax.lax.while_loop(lambda carry: jnp.any(carry[0]), step, (test(*start)[0], start))[1]
