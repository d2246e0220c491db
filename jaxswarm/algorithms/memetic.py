"""The default algorithm: a swarm and SQP descents, which share the budget by what each earns."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm import checks, parts, precision
from jaxswarm.algorithm import Algorithm, Context, Info, State
from jaxswarm.algorithms.memetic_swarm import Breeding, Restarting
from jaxswarm.evaluation import Point, choose, precedes
from jaxswarm.local import sqp
from jaxswarm.local.model import Model
from jaxswarm.local.refined import Hybrid, descend
from jaxswarm.local.refinement import POLISH_RADIUS, obstacle, usual_budget
from jaxswarm.problem import Problem

GENERATIONS_PER_STEP = 4
# Where a descent starts: the swarm's leader, a random point, or the best point shaken.
POLISH, FRESH, HOP = range(3)
FAR_RADIUS = 0.3


class Plan(NamedTuple):
    """The accounts of the three kinds of descent."""

    rates: jax.Array  # evaluations earned for each one that the swarm spends
    credits: jax.Array  # a kind may start a descent unless it is in debt
    kind: jax.Array  # of the latest descent
    before: Point  # the best point when it began
    polished: jax.Array  # the objective and violation of the leader that was last polished
    rough: jax.Array  # whether the best point is the swarm's, and is still to be polished
    trusted: jax.Array


class Memetic(Hybrid):
    algorithm: Algorithm
    swarm: bool = True
    sqp: bool = True
    first: float = 1.0
    most: float = 2.0
    least: float = 0.05
    decay: float = 0.8
    polish: float = 0.15
    hop: float = 1.0

    def first_plan(self, context: Context) -> Plan | None:
        reason = obstacle(context.problem) if self.sqp else "sqp=False"
        if reason and not self.swarm:
            raise ValueError(f"swarm=False leaves nothing to search with: {reason}")
        if reason:
            return None
        real = precision.real()
        return Plan(
            rates=jnp.array([self.polish, self.first, self.first * self.hop], real),
            credits=jnp.zeros(3, real),
            kind=jnp.asarray(POLISH, np.int32),
            before=context.best,
            polished=jnp.full(2, jnp.inf, real),
            rough=jnp.asarray(False),
            trusted=jnp.asarray(True),
        )

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        if getattr(state.search, "descent", None) is None:
            return Algorithm.step(self, state, problem)
        model = Model(problem)
        flying = state.search.descent.done
        state = self._descend(state, model)
        state, info = self._fly(state, problem, flying)
        return self._choose_next(state, model), info

    def _descend(self, state: State, model: Model) -> State:
        """Advance a descent that is under way, and settle its account when it ends."""
        was, plan = state, state.search.plan
        before = plan.before
        rival = jnp.where((before.violation == 0) & (plan.kind != POLISH), before.fun, jnp.inf)
        state = descend(state, model, rival)
        life, descent = state.search.inner, state.search.descent
        ended = descent.done & ~was.search.descent.done
        own = np.arange(3) == plan.kind
        found = descent.best
        elsewhere = jnp.any(jnp.abs(found.x - before.x) > 1e-3 * (model.upper - model.lower))
        clearly = found._replace(
            fun=found.fun + model.eps**0.5 * jnp.abs(found.fun), violation=1.01 * found.violation
        )
        won = precedes(clearly, before) & elsewhere
        least = (
            self.least
            * jnp.where(descent.smooth, 1, 0.25)
            * jnp.where(state.best.violation > 0, 10, 1)
        )
        lost = jnp.maximum(plan.rates * jnp.where(descent.smooth, self.decay, self.decay**3), least)
        rates = jnp.where(won & descent.smooth, jnp.minimum(2 * plan.rates + 0.2, self.most), lost)
        polishing = plan.kind == POLISH
        rates = jnp.where(polishing, self.polish * jnp.where(descent.smooth | won, 1, 0.25), rates)
        rates = jnp.where(
            own,
            rates,
            jnp.where(
                polishing & won & (life.age > 1),
                jnp.maximum(plan.rates * self.decay**3, self.least),
                plan.rates,
            ),
        )
        plan = plan._replace(
            rates=jnp.where(ended, rates, plan.rates),
            credits=plan.credits - own * (state.evals - was.evals).astype(model.real),
            rough=plan.rough & ~precedes(state.best, was.best),
            trusted=jnp.where(ended & polishing, descent.smooth, plan.trusted),
        )
        life = life._replace(spent=jnp.where(ended & polishing, descent.smooth, life.spent))
        return state._replace(search=state.search._replace(inner=life, plan=plan))

    def _fly(self, state: State, problem: Problem, allowed: jax.Array) -> tuple[State, Info]:
        """A few generations of the swarm, which earn credit for the descents."""
        was = state

        def generation(
            carry: tuple[State, Info], count: jax.Array
        ) -> tuple[tuple[State, Info], None]:
            now, info = carry
            goes = allowed & (now.max_evals - now.evals >= self.batch)
            # The first swarm is followed at once by a descent.
            goes &= (count == 0) | (now.evals_to_target == was.evals_to_target) & (was.evals > 0)
            return self.fly(now, problem, goes & (self.swarm | (now.evals == 0)), info), None

        start = (state, self.no_info(state))
        (state, info), _ = jax.lax.scan(
            generation, start, np.arange(GENERATIONS_PER_STEP, dtype=np.int32)
        )
        plan = state.search.plan
        earned = plan.rates * (state.evals - was.evals).astype(plan.rates.dtype)
        plan = plan._replace(
            credits=jnp.minimum(plan.credits + earned, jnp.maximum(earned, plan.credits)),
            rough=plan.rough | precedes(state.best, was.best),
        )
        return state._replace(search=state.search._replace(plan=plan), steps=state.steps + 1), info

    def _choose_next(self, state: State, model: Model) -> State:
        """Begin a descent if none is under way and one is due."""
        life, descent, plan, _ = state.search
        size, left = model.problem.dim, state.max_evals - state.evals
        usual = usual_budget(size)
        leader = jnp.stack([life.leader.fun, life.leader.violation])
        # Near the end the answer is kept polished, and no descent begins that could not end.
        urgent = plan.rough & (left < 2 * usual) & (plan.trusted | (left < self.batch))
        new_leader = jnp.any(leader != plan.polished) & jnp.isfinite(life.leader.fun)
        polish = urgent | (new_leader & (plan.credits[POLISH] >= 0))
        hop = (plan.credits[HOP] > plan.credits[FRESH]) & self.swarm
        explore = (jnp.max(plan.credits[FRESH:]) >= 0) & (left >= usual // 2) | (not self.swarm)
        begins = descent.done & (polish | explore) & (left >= sqp.least_budget(size))

        def begin() -> tuple[sqp.Descent, Plan]:
            context = self.context(state, model.problem)
            fresh = context.sample("descent", 1)[:, 0]
            share, reach = context.random.uniform_pair("hop")
            order = context.random.uniform("hop variables", (size,))
            shaken = (order < size**-share) | (order == jnp.min(order))
            hopped = state.best.x + shaken * jnp.minimum(0.1 + 1.5 * reach, 1) * (
                fresh - state.best.x
            )
            x = jnp.where(
                polish,
                jnp.where(urgent, state.best.x, life.leader.x),
                jnp.where(hop, hopped, fresh),
            )
            x = model.problem.snap(jnp.clip(x, model.lower, model.upper))
            radius = jnp.where(
                polish & (life.age != 1), POLISH_RADIUS, jnp.where(hop & ~polish, 0.05, FAR_RADIUS)
            )
            return sqp.begin(model, x, radius), plan._replace(
                kind=jnp.where(polish, POLISH, jnp.where(hop, HOP, FRESH)).astype(np.int32),
                before=state.best,
                polished=jnp.where(polish, leader, plan.polished),
                rough=plan.rough & ~(polish & (urgent | (life.leader.fun == state.best.fun))),
            )

        descent, plan = jax.lax.stop_gradient(jax.lax.cond(begins, begin, lambda: (descent, plan)))
        return state._replace(search=state.search._replace(descent=descent, plan=plan))


def memetic(
    *,
    particles: int = 40,
    swarm: bool = True,
    sqp: bool = True,
    rate=0.75,
    lo=0.3,
    hi=0.9,
    explore=0.15,
    greed=0.3,
    flyadapt=1.0,
    keep=0.1,
    gather=1e-3,
    priority=0.9,
    first=1.0,
    most=2.0,
    least=0.05,
    decay=0.8,
    polish=0.15,
    hop=1.0,
) -> Memetic:
    """The default."""
    ring = parts.Swarm(
        particles,
        "ring",
        parts.Inertia(),
        parts.EquivalentPenalty(priority),
        "midpoint",
        (Breeding(rate, lo, hi, particles, explore, greed, flyadapt, keep),),
    )
    return Memetic(Restarting(ring, gather), swarm, sqp, first, most, least, decay, polish, hop)
