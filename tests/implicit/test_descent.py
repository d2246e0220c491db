"""`solve` with "sqp": against the KKT conditions in NumPy, SciPy and closed forms."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import jaxswarm as jsw
from jaxswarm.experiments.bench.gradient import quadratic
from jaxswarm.problem.traces.fingerprint import equations
from jaxswarm.support import precision

pytestmark = [pytest.mark.xdist_group("descent"), pytest.mark.usefixtures("quick_compilation")]
KEY = jax.random.key(0)


def test_random_programs_take_one_step_and_a_broken_one_spoils_no_other():
    data = quadratic.programs(6, 40)
    exact = np.array([quadratic.exact_gradient(*one) for one in zip(*data, strict=True)])
    data[1][3] = np.nan
    data[2][7, 1], data[3][7, :2] = -data[2][7, 0], -1  # two rows that contradict each other

    def loss(shared, hessian, linear, normals, limits):
        problem = jsw.Problem(
            lambda x: x @ hessian @ x / 2 + (linear + shared) @ x,
            np.full(6, -np.inf),
            np.inf,
            lambda x: normals @ x - limits,
        )
        found = jsw.solve(problem, "sqp", key=KEY, x0=np.zeros(6))
        return jnp.sum((found.x - 1) ** 2), found

    def total(shared, *data):
        losses, found = jax.vmap(functools.partial(loss, shared))(*data)
        return jnp.where(found.stationary, losses, 0).sum(), found

    (shared, *slopes), found = jax.jit(jax.grad(total, (0, 2, 4), has_aux=True))(0.0, *data)
    sound = ~np.isin(np.arange(40), [3, 7])
    np.testing.assert_array_equal([found.regular, found.feasible], [sound, sound])
    np.testing.assert_allclose(np.hstack(slopes), exact * sound[:, None], atol=1e-11)
    np.testing.assert_allclose(shared, exact[sound, :6].sum(), rtol=1e-10)
    assert (found.evals[sound] <= 2 * 6 + 3).all()  # two Jacobians


def on_the_sphere(p, start):
    """Not convex, with an equality, an inequality and a bound that all hold at the optimum."""
    problem = jsw.Problem(
        lambda x: -p * x[0] - x[1] - 2 * x[2] - 3 * x[3] - x[0] * x[1],
        [-2] * 4,
        [2, 2, 2, 0.3],
        ineq=lambda x: x[2] ** 3 - 0.064,
        eq=lambda x: x @ x - 1,
        eq_tol=1e-12,
    )
    return jsw.solve(problem, "sqp", key=KEY, x0=start)


def test_a_solution_is_carried_through_scan_and_vmap_and_makes_a_quick_start():
    def track(last, p):
        slope, found = jax.jacfwd(
            lambda p: (lambda s: (s.x, s))(on_the_sphere(p, last)), has_aux=True
        )(p)
        return found, (found, slope)

    def along(ps):
        blank = jax.tree.map(
            lambda a: jnp.zeros(a.shape, a.dtype), jax.eval_shape(on_the_sphere, 1.0, None)
        )
        return jax.lax.scan(track, blank._replace(x=jnp.full(4, -0.1).at[0].set(1.9)), ps)[1]

    ps = np.array([[1.0, 1.001, 1.002], [3.0, 3.001, 3.002]])
    found, slopes = jax.jit(jax.vmap(along))(ps)
    assert found.regular.all() and (found.evals[:, 1:] < found.evals[:, :1] / 2).all()
    r = 0.75**0.5
    for p, x, slope in zip(ps.ravel(), found.x.reshape(-1, 4), slopes.reshape(-1, 4), strict=True):
        # The first two variables lie on a circle, at the angle where the objective is least.
        angle = scipy.optimize.brentq(
            lambda t, p=p: p * np.sin(t) - np.cos(t) - r * np.cos(2 * t), 0, 1, xtol=1e-15
        )
        sin, cos = np.sin(angle), np.cos(angle)
        turn = -sin / (p * cos + sin + 4 * r * sin * cos)
        np.testing.assert_allclose(x, [r * cos, r * sin, 0.4, 0.3], atol=1e-11)
        np.testing.assert_allclose(slope, [-r * sin * turn, r * cos * turn, 0, 0], atol=1e-10)


def test_rounding_that_hides_in_a_float32_objective_does_not_keep_it_from_ending():
    def nearest(centre):
        problem = jsw.Problem(lambda x: jnp.sum(8 * (1 - jnp.cos(x - centre)) + x**4), [-1] * 5, 1)
        return jsw.solve(problem, "sqp", key=KEY, x0=np.zeros(5))

    centres = np.random.default_rng(0).uniform(-0.1, 0.1, (200, 5))
    with precision.scope("float32"):
        found = jax.tree.map(np.asarray, jax.jit(jax.vmap(nearest))(centres))
    assert found.regular.all() and found.evals.max() < 12 * 6
    np.testing.assert_allclose(8 * np.sin(found.x - centres), -4 * found.x**3, atol=1e-6)


def test_several_starts_give_the_best_and_an_equality_that_holds_by_itself_counts():
    def optimum(p):
        problem = jsw.Problem(
            lambda x: (x[0] ** 2 - 1) ** 2 + 0.1 * (x[0] - 1) ** 2 + (x[1] - p) ** 2 + x[2] ** 2,
            [-2] * 3,
            2,
            eq=lambda x: x[1] - x[2],
        )
        return jsw.solve(problem, "sqp", key=KEY, x0=[[-1.2, 0, 0], [1.3, 0, 0]], runs=3).x

    x, slope = jax.jit(lambda p: jax.jvp(optimum, (p,), (1.0,)))(0.0)
    np.testing.assert_allclose([x, slope], [[1, 0, 0], [0, 0.5, 0.5]], atol=1e-10)


def test_it_compiles_no_swarm():
    def primitives(algorithm):
        problem = jsw.Problem(lambda x: x @ x, [-1, -1], 1)
        traced = jax.make_jaxpr(lambda x: jsw.solve(problem, algorithm, key=KEY, x0=x).x)
        return [equation.primitive.name for equation in equations(traced(np.ones(2)))]

    assert "xor" in primitives("pso-ring") and "xor" not in primitives("sqp")


def test_bad_starts_and_options_are_named():
    problem = jsw.Problem(lambda x: x @ x, [-1, -1], 1, lambda x: x[0])
    zero = np.zeros(())
    solution = jsw.Solution(np.zeros(2), zero, zero, zero, np.zeros(1), np.zeros(2), zero, zero, 0)
    for options, words in [
        ({"x0": solution._replace(multipliers=np.zeros(3))}, "3 constraints, and this one has 1"),
        ({"x0": solution._replace(x=np.zeros((4, 2)))}, "vmap"),
        ({"x0": solution._replace(x=np.zeros(3))}, "x0.x"),
        ({"x0": np.zeros((3, 2)), "runs": 2}, "runs must be at least 3"),
        ({"max_evals": 3}, "max_evals must be at least 4"),
        ({"target": 0.0}, "algorithms that search"),
    ]:
        with pytest.raises(ValueError, match=words):
            jsw.solve(problem, "sqp", key=KEY, **options)
    with pytest.raises(ValueError, match="continuous variables"):
        jsw.solve(problem.replace(integrality=True), "sqp", key=KEY)


def test_a_bound_that_is_far_away_changes_neither_the_answer_nor_its_flags():
    def shares(returns, upper):
        problem = jsw.Problem(
            lambda x: -returns @ x,
            jnp.zeros(5),
            upper,
            ineq=lambda x: x @ x - 0.4,
            eq=lambda x: x.sum() - 1,
        )
        return jsw.solve(problem, "sqp", key=KEY, x0=np.full(5, 0.2))

    returns = np.random.default_rng(0).uniform(0, 1, (20, 5))
    with precision.scope("float32"):
        solved = jax.jit(jax.vmap(shares, (0, None)))
        near, far = (jax.tree.map(np.asarray, solved(returns, upper)) for upper in (1.0, 1e9))
    assert near.stationary.all() and far.stationary.all() and far.regular.mean() > 0.9
    np.testing.assert_allclose(far.x, near.x, atol=1e-4)
