"""Running a jaxpr with other values in the places of its numbers."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax

from jaxswarm.problem.fingerprint import bodies, is_call, is_literal, opened


def replay(closed: Any, numbers: Mapping[Any, Any], inputs: Sequence[Any]) -> list[Any]:
    """The outputs of `closed`. `numbers` is keyed like the `slots` of its `Fingerprint`."""
    jaxpr, _ = opened(closed)
    values = {var: numbers[id(var)] for var in jaxpr.constvars}
    values.update(zip(jaxpr.invars, inputs, strict=True))

    def read(owner: Any, atoms: Sequence[Any]) -> list[Any]:
        return [
            numbers.get((id(owner), i), atom.val) if is_literal(atom) else values[atom]
            for i, atom in enumerate(atoms)
        ]

    for equation in jaxpr.eqns:
        operands = read(equation, equation.invars)
        outputs = (
            _enter(equation, numbers, operands) if bodies(equation) else _bind(equation, operands)
        )
        values.update(zip(equation.outvars, outputs, strict=True))
    return read(jaxpr, jaxpr.outvars)


def _bind(equation: Any, operands: list[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    params = primitive.get_bind_params(equation.params)
    functions, params = params if isinstance(params, tuple) else ((), params)  # before JAX 0.10
    outputs = primitive.bind(*functions, *operands, **params)
    return outputs if primitive.multiple_results else [outputs]


def _enter(equation: Any, numbers: Mapping[Any, Any], operands: list[Any]) -> Sequence[Any]:
    """Build a call, loop or conditional anew, so that the numbers reach its body."""
    params, inner = equation.params, bodies(equation)

    def run(index: int, *inputs: Any) -> list[Any]:
        return replay(inner[index], numbers, inputs)

    if is_call(equation):
        return run(0, *operands)
    if equation.primitive.name == "cond":
        branches = [lambda *inputs, i=i: run(i, *inputs) for i in range(len(inner))]
        return jax.lax.switch(operands[0], branches, *operands[1:])
    if equation.primitive.name == "while":
        first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return jax.lax.while_loop(
            lambda carry: run(0, *operands[:first], *carry)[0],
            lambda carry: run(1, *operands[first:second], *carry),
            operands[second:],
        )
    fixed, carried = params["num_consts"], params["num_carry"]

    def step(carry: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        outputs = run(0, *operands[:fixed], *carry, *row)
        return outputs[:carried], outputs[carried:]

    options = {name: params[name] for name in ("length", "reverse", "unroll")}
    carry, rows = operands[fixed : fixed + carried], operands[fixed + carried :]
    last, stacked = jax.lax.scan(step, carry, rows, **options)
    return [*last, *stacked]
