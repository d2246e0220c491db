import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.spatial
from jax.flatten_util import ravel_pytree

from jaxswarm.problems.truss import Truss, elimination, sizing_problem
from jaxswarm.support import precision

TRIANGLE = {
    "nodes": [[0, 0], [8, 0], [4, 3]],
    "members": [[0, 1], [0, 2], [1, 2]],
    "fixed_nodes": [0],
    "rollers": {1: "y"},
    "load_cases": {2: [0, -60]},
    "youngs_modulus": 1000,
}


def random_truss(seed, count, dim):
    """A triangulated cloud of points, which is rigid, with its nodes in no useful order."""
    rng = np.random.default_rng(seed)
    nodes = rng.uniform(0, 10, (count, dim))
    cells = np.sort(scipy.spatial.Delaunay(nodes).simplices)
    members = sorted({pair for cell in cells.tolist() for pair in itertools.combinations(cell, 2)})
    modulus = rng.uniform(500, 1000, len(members))
    loads = rng.normal(size=(2, count, dim))
    truss = Truss(nodes, members, list(range(dim)), loads, youngs_modulus=modulus)
    return truss, rng.uniform(0.5, 2, len(members))


def dense_displacements(truss, areas):
    count, dim = truss.nodes.shape
    stiffness = np.zeros((count, dim, count, dim))
    for (a, b), area, modulus in zip(truss.members, areas, truss.youngs_modulus, strict=True):
        span = truss.nodes[b] - truss.nodes[a]
        block = modulus * area * np.outer(span, span) / np.linalg.norm(span) ** 3
        for i, j in itertools.product((a, b), repeat=2):
            stiffness[i, :, j] += block if i == j else -block
    free = ~truss.held
    displacements = np.zeros_like(truss.load_cases)
    displacements[:, free] = np.linalg.solve(
        stiffness[free][:, free], truss.load_cases[:, free].T
    ).T
    return displacements


def test_a_determinate_truss_has_the_forces_of_statics():
    response = Truss(**TRIANGLE).analyse([2, 5, 5])
    np.testing.assert_allclose(response.forces, [[40, -50, -50]])
    np.testing.assert_allclose(response.stresses, [[20, -10, -10]])
    assert response.weight == pytest.approx(66)
    # By virtual work: the sum of force**2 * length / (E * area), over the load.
    assert response.displacements[0, 2, 1] == pytest.approx(-(6.4 + 2.5 + 2.5) / 60)


def test_one_unknown():
    bar = Truss([[0, 0], [2, 0]], [[0, 1]], [0], {1: [3, 0]}, rollers={1: "y"}, youngs_modulus=4)
    assert bar.analyse(0.5).displacements[0, 1, 0] == pytest.approx(3)


@pytest.mark.parametrize(("seed", "count", "dim"), [(0, 9, 2), (1, 150, 2), (2, 40, 3)])
def test_random_trusses_agree_with_dense_assembly(seed, count, dim):
    truss, areas = random_truss(seed, count, dim)
    expected = dense_displacements(truss, areas)
    found = truss.analyse(areas).displacements
    np.testing.assert_allclose(found, expected, atol=1e-8 * np.abs(expected).max())


def test_nested_batches_of_areas_and_loads():
    truss, areas = random_truss(3, 7, 2)
    designs = areas * np.random.default_rng(0).uniform(0.5, 2, (2, 3, len(areas)))
    scales = np.array([1.0, -2.0, 3.0, 0.5])

    def displacements(areas, scale):
        return truss.analyse(areas, load_cases=scale * truss.load_cases).displacements

    over_loads = jax.vmap(jax.vmap(displacements, (0, None)), (None, 0))
    found = jax.jit(jax.vmap(over_loads, (0, None)))(designs, scales)
    for i, j, k in np.ndindex(found.shape[:3]):
        expected = scales[j] * dense_displacements(truss, designs[i, k])
        np.testing.assert_allclose(found[i, j, k], expected, atol=1e-10)


@pytest.mark.long
def test_derivatives_to_second_order_agree_with_finite_differences():
    truss, areas = random_truss(4, 6, 3)

    point, unravel = ravel_pytree((areas, truss.nodes, truss.load_cases))
    direction = np.random.default_rng(0).normal(size=point.shape)

    def measure(point):
        areas, nodes, loads = unravel(point)
        return jnp.sum(ravel_pytree(truss.analyse(areas, nodes=nodes, load_cases=loads))[0] ** 2)

    value_and_gradient = jax.jit(jax.value_and_grad(measure))
    ahead, behind = (value_and_gradient(point + h * direction) for h in (1e-6, -1e-6))
    slope, curvature = ((a - b) / 2e-6 for a, b in zip(ahead, behind, strict=True))
    forward = jax.jit(lambda x: jax.jvp(jax.value_and_grad(measure), (x,), (direction,))[1])(point)
    reverse = jax.jit(jax.value_and_grad(lambda x: jax.grad(measure)(x) @ direction))(point)
    for found in (forward, reverse):
        np.testing.assert_allclose(found[0], slope, rtol=1e-6)
        np.testing.assert_allclose(found[1], curvature, atol=1e-6 * np.abs(curvature).max())


def test_batched_jacobians_agree_with_finite_differences():
    truss, areas = random_truss(5, 6, 2)
    designs = np.stack([areas, areas[::-1]])

    def displacements(areas):
        return truss.analyse(areas).displacements

    steps = 1e-6 * np.eye(len(areas))
    expected = [
        [dense_displacements(truss, a + h) - dense_displacements(truss, a - h) for h in steps]
        for a in designs
    ]
    for jacobian in (jax.jacfwd, jax.jacrev):
        found = jax.jit(jax.vmap(jacobian(displacements)))(designs)
        np.testing.assert_allclose(found, np.moveaxis(expected, 1, -1) / 2e-6, atol=1e-6, rtol=1e-5)


def test_a_truss_and_its_problem_can_be_built_from_traced_values():
    def tie_ratio(height, load):
        changes = {"nodes": [[0, 0], [8, 0], [4, height]], "load_cases": {2: [0, -load]}}
        problem = sizing_problem(Truss(**TRIANGLE | changes), area_bounds=(1, 9), stress_limit=20)
        return problem.evaluate(jnp.ones(3))[1][0]  # 2 * load / height / 20 - 1

    slopes = jax.jit(jax.grad(tie_ratio, (0, 1)))(3.0, 60.0)
    np.testing.assert_allclose(slopes, [-6 / 9, 0.1 / 3])


def test_traced_values_that_make_it_unstable_give_nan():
    truss = Truss(**TRIANGLE)
    stresses = jax.jit(lambda areas, nodes: truss.analyse(areas, nodes=nodes).stresses)
    assert np.isnan(stresses(np.array([1.0, -1, 1]), truss.nodes)).all()
    assert np.isnan(stresses(np.ones(3), truss.nodes * [1, 0])).any()


def test_precision_follows_the_input():
    truss = Truss(**TRIANGLE)
    with precision.scope("float32"):
        assert truss.analyse([2, 5, 5]).stresses.dtype == np.float64
        for single in (truss.analyse(jnp.ones(3)), jax.jit(lambda: truss.analyse(1.0))()):
            assert single.stresses.dtype == np.float32
            np.testing.assert_allclose(single.stresses, [[40, -50, -50]], rtol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rollers": None}, "mechanism: nodes 1, 2 can move .* node 1, along y"),
        ({"nodes": [[0, 0], [8, 0], [4, 0]]}, "mechanism: node 2 can move"),
        ({"members": [[0, 1], [0, 2]]}, "mechanism: node 2 can move"),
        ({"members": [[0, 1]]}, "node 2 is not joined"),
        ({"members": [[0, 1], [0, 3]]}, "node 3, but the nodes are numbered 0 to 2"),
        ({"members": [[0, 1], [0, 1.5]]}, "node 1.5"),
        ({"members": [[0, 1], [2, 2]]}, "member 1 joins node 2 to itself"),
        ({"members": [[0, 1], [1, 0]]}, "members 0 and 1 both join"),
        ({"members": []}, "pairs of nodes"),
        ({"nodes": [[0, 0], [8, 0], [8, 0]]}, "member 2 has no length"),
        ({"nodes": [[0, 0], [8, 0], [4]]}, "same length"),
        ({"nodes": [[0, 0], [8, 0], [4, np.nan]]}, "nodes must be finite"),
        ({"fixed_nodes": [], "rollers": None}, "no supports"),
        ({"fixed_nodes": [0, 1, 2]}, "nothing to analyse"),
        ({"rollers": {1: "z"}}, "unknown direction"),
        ({"load_cases": {2: [0, 0, 1]}}, "node 2 in load case 0 needs 2 components"),
        ({"load_cases": []}, "one or more cases"),
        ({"groups": [[0, 1]]}, "member 2 is in none"),
        ({"groups": [[0, 1], [1, 2]]}, "member 1 is in groups 0 and 1"),
        ({"youngs_modulus": 0}, "youngs_modulus must be positive"),
        ({"density": [1, 2]}, "one per group"),
    ],
)
def test_faulty_geometry_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        Truss(**TRIANGLE | changes)


def test_faulty_arguments_of_an_analysis_are_named():
    truss = Truss(**TRIANGLE)
    with pytest.raises(ValueError, match="areas must be positive"):
        truss.analyse([1, 0, 1])
    with pytest.raises(ValueError, match="one number or 3"):
        truss.analyse([1, 1])
    with pytest.raises(ValueError, match="mechanism"):
        truss.analyse(1, nodes=truss.nodes * [1, 0])


def test_a_slender_girder_is_told_from_one_with_a_diagonal_missing():
    bays = 400
    nodes = [[i // 2, i % 2] for i in range(2 * bays + 2)]
    members = [[i, j] for j in range(2, len(nodes)) for i in (j - 2, j - 1)]
    Truss(nodes, members, [0, 1], {2: [0, 1]}, youngs_modulus=1)
    members.remove([401, 402])
    with pytest.raises(ValueError, match="mechanism: nodes 402, 403"):
        Truss(nodes, members, [0, 1], {2: [0, 1]}, youngs_modulus=1)


def test_a_truss_beyond_the_size_limit_is_refused(monkeypatch):
    monkeypatch.setattr(elimination, "MAX_OPERATIONS", 100)
    with pytest.raises(ValueError, match="too large"):
        random_truss(0, 30, 2)
