"""No point outside the box becomes an answer, whoever let it out."""

import jax.numpy as jnp
import pytest

import jaxswarm as jsw
from jaxswarm import parts
from jaxswarm.experiments import Study

pytestmark = pytest.mark.usefixtures("quick_compilation")


class Unbounded(parts.BoundRule):
    def repair(self, x, v, previous, context):
        return x, v


class Lenient(parts.Clip):
    repair = Unbounded.repair


class Lost(parts.Move):
    def apply(self, x, v, state, view, context):
        return x.at[0, 0].set(jnp.nan), v, state


class Wanderer(jsw.Algorithm):
    particles: int = 20

    def start(self, position, context):
        return parts.View(position, *[None] * 5)

    def update(self, search, evaluation, context):
        best = search.position[:, jnp.argmin(evaluation.fun), None]
        return self.start(best + context.random.normal("step", search.position.shape), context)


ESCAPING = {
    "rule": parts.Swarm(20, bounds=Unbounded()),
    "subclass": parts.Swarm(20, bounds=Lenient()),
    "NaN": parts.Swarm(20, moves=Lost()),
    "algorithm": Wanderer(),
}
BOWL = jsw.Problem(lambda x: jnp.nansum((x - 7) ** 2), [-5] * 3, 5)


@pytest.mark.parametrize("options", [{}, {"target": 1.0}], ids=["to the end", "with a target"])
@pytest.mark.parametrize("name", ESCAPING)
def test_the_answer_is_inside(name, options):
    result = jsw.minimize(BOWL, ESCAPING[name], runs=2, max_evals=1_000, **options)
    assert (abs(result.x) <= 5).all() and (result.fun >= 12).all() and result.feasible.all()


def test_also_when_refined_and_in_a_study():
    refined = jsw.minimize(BOWL, Wanderer(), runs=1, max_evals=1_000, refine=True)
    cell = Study({"p": BOWL}, {"a": Wanderer()}, runs=2, max_evals=1_000).run()["p", "a"]
    assert refined.best.fun == pytest.approx(12) and (cell.fun >= 12).all()
