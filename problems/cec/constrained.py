"""The constrained suite of CEC 2017 (Wu, Mallipeddi and Suganthan), in its code of September 2024.

Each model takes the shifted variables. The last eight problems are c12 to c19 again, rotated.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec.suite import Files, Suite
from jaxswarm.problems.classic import functions
from jaxswarm.problems.classic.functions import rastrigin, rosenbrock, sphere

Values = dict[str, Any]
EQ_TOL = 1e-4  # the competition's


def _quadric(z: Array) -> Array:
    return sphere(jnp.dot(np.tri(len(z)), z))


def _wavy_bowl(z: Array, height: float, frequency: float, depth: float) -> Array:
    return jnp.sum(z**2 - height * jnp.cos(frequency * math.pi * z) - depth)


def _c01(z: Array, turned: Array | None = None) -> Values:
    wall = _wavy_bowl(z if turned is None else turned, 5000, 0.1, 4000)
    return {"fun": _quadric(z), "ineq": [wall]}


def _c03(z: Array) -> Values:
    return _c01(z) | {"eq": [-jnp.sum(z * jnp.sin(0.1 * math.pi * z))]}


def _c04(z: Array) -> Values:
    return {"fun": rastrigin(z), "ineq": [-jnp.sum(z * jnp.sin(2 * z)), jnp.sum(z * jnp.sin(z))]}


def _c05(z: Array, *turned: Array) -> Values:
    return {"fun": rosenbrock(z), "ineq": [_wavy_bowl(y, 50, 2, 40) for y in turned]}


def _c06(z: Array) -> Values:
    root = jnp.sin(2 * jnp.sqrt(jnp.abs(z)))
    waves = -jnp.sin(z), jnp.sin(math.pi * z), -jnp.cos(z), jnp.cos(math.pi * z), root, -root
    return {"fun": rastrigin(z), "eq": [jnp.sum(z * wave) for wave in waves]}


def _c07(z: Array) -> Values:
    balance = jnp.sum(z - 100 * jnp.cos(z / 2) + 100)
    return {"fun": jnp.sum(z * jnp.sin(z)), "eq": [balance, -balance]}


def _c08(z: Array) -> Values:
    return {"fun": jnp.max(z), "eq": [_quadric(z[::2]), _quadric(z[1::2])]}


def _c09(z: Array) -> Values:
    chain = sphere(z[:-2:2] ** 2 - z[2::2])
    return {"fun": jnp.max(z), "ineq": [jnp.prod(z[1::2])], "eq": [chain]}


def _c10(z: Array) -> Values:
    return {"fun": jnp.max(z), "eq": [_quadric(z), sphere(z[1:] - z[:-1])]}


def _c11(z: Array) -> Values:
    return {"fun": jnp.sum(z), "ineq": [jnp.prod(z)], "eq": [sphere(z[1:] - z[:-1])]}


def _c12(z: Array) -> Values:
    return {"fun": rastrigin(z), "ineq": [4 - jnp.sum(jnp.abs(z)), sphere(z) - 4]}


def _c13(z: Array) -> Values:
    total = jnp.sum(z)
    return {"fun": rosenbrock(z), "ineq": [rastrigin(z) - 100, total - 2 * len(z), 5 - total]}


def _c14(z: Array) -> Values:
    horn = sphere(z[1:]) + 1 - jnp.abs(z[0])
    return {"fun": functions.ackley(z), "ineq": [horn], "eq": [sphere(z) - 4]}


def _ball(z: Array) -> Array:
    return sphere(z) - 100 * len(z)


def _c15(z: Array) -> Values:
    fun = jnp.max(jnp.abs(z))
    return {"fun": fun, "ineq": [_ball(z)], "eq": [jnp.cos(fun) + jnp.sin(fun)]}


def _c16(z: Array) -> Values:
    fun = jnp.sum(jnp.abs(z))
    wave = jnp.cos(fun) + jnp.sin(fun)
    return {"fun": fun, "ineq": [_ball(z)], "eq": [wave**2 - jnp.exp(wave) - 1 + math.e]}


def _c17(z: Array) -> Values:
    signs = jnp.sign(jnp.abs(z) - sphere(z) + z**2 - 1)
    rows = {"ineq": [1 - jnp.sum(signs)], "eq": [sphere(z) - 4 * len(z)]}
    return {"fun": functions.griewank(z), **rows}


def _c18(z: Array) -> Values:
    valley = 100 * sphere(z[:-1] ** 2 - z[1:]) + jnp.prod(jnp.sin(math.pi * (z - 1)) ** 2)
    rows = {"ineq": [1 - jnp.sum(jnp.abs(z)), _ball(z)], "eq": [valley]}
    return {"fun": functions.stepped_rastrigin(z), **rows}


def _c19(z: Array) -> Values:
    wells = jnp.sum(10 * math.exp(5) - 10 * jnp.exp(-0.2 * jnp.sqrt(z[:-1] ** 2 + z[1:] ** 2)))
    fun = jnp.sum(jnp.sqrt(jnp.abs(z)) + 2 * jnp.sin(z**3))
    return {"fun": fun, "ineq": [wells, sphere(jnp.sin(2 * z)) - len(z) / 2]}


def _c20(z: Array) -> Values:
    wave = jnp.cos(jnp.sum(z))
    rows = [wave**2 - wave / 4 - 0.125, jnp.exp(wave) - math.exp(0.25)]
    return {"fun": functions.schaffer_f6(z, fades_slowly=True), "ineq": rows}


class Model(NamedTuple):
    summary: str
    values: Callable[..., Values]
    half_width: float = 100.0
    matrices: tuple[str, ...] = ()  # each gives it a further, rotated argument

    def read(self, files: Files) -> Callable[[str], Problem]:
        shift, rotations = files.shifts(1)[0], [files.rotations(1, m)[0] for m in self.matrices]

        def model(x: Array) -> Values:
            z = x - shift
            return self.values(z, *(rotation @ z for rotation in rotations))

        upper = np.full(files.dim, self.half_width)
        return lambda name: Problem(model, -upper, upper, eq_tol=EQ_TOL, name=name)

    @property
    def rotated(self) -> "Model":
        values = functools.partial(lambda own, _, turned: own(turned), self.values)
        return Model(f"{self.summary[:-1]}, rotated.", values, self.half_width, ("M",))


_MODELS = [
    Model("Partial sums within a wavy bowl.", _c01),
    Model("Partial sums within a rotated wavy bowl.", _c01, matrices=("M",)),
    Model("Partial sums within a wavy bowl, and an equality of sines.", _c03),
    Model("Rastrigin under two inequalities of sines.", _c04, 10),
    Model("Rosenbrock within two rotated wavy bowls.", _c05, 10, ("M1", "M2")),
    Model("Rastrigin under six equalities of waves.", _c06, 20),
    Model("A sum of sines under an equality that is stated twice.", _c07, 50),
    Model("The largest variable, under two equalities of partial sums.", _c08),
    Model("The largest variable, under a product and a curved valley.", _c09, 10),
    Model("The largest variable, under equalities of sums and differences.", _c10),
    Model("The sum of equal variables whose product is not positive.", _c11),
    Model("Rastrigin between a diamond and a ball.", _c12),
    Model("Rosenbrock under a bound on Rastrigin, between two planes.", _c13),
    Model("Ackley on a sphere, within two horns.", _c14),
    Model("The largest size of a variable, at the roots of a wave.", _c15),
    Model("The sum of the variables' sizes, at the roots of a wave.", _c16),
    Model("Griewank on a sphere, under an inequality of signs that no point meets.", _c17),
    Model("Stepped Rastrigin on the floor of a curved valley.", _c18),
    Model("Roots and sines of cubes, under an inequality that no point meets.", _c19, 50),
    Model("Schaffer's F6 in bands of the variables' sum.", _c20),
]

SUITE = Suite(
    name="cec2017-constrained",
    prefix="cec2017-c",
    definitions=dict(enumerate(_MODELS + [model.rotated for model in _MODELS[11:19]], start=1)),
    budgets={dim: 20_000 * dim for dim in (10, 30, 50, 100)},
    usual_dim=30,
    archive='"CEC2017-Constr-C++Sept 2024.zip" at https://github.com/P-N-Suganthan/CEC2017',
)
