"""The default algorithm: a swarm and SQP descents, which share the budget by what each earns."""

from typing import Any

import jax
import numpy as np

from jaxswarm import parts
from jaxswarm.algorithms.memetic import schedule as plans
from jaxswarm.algorithms.memetic.swarm import Breeding, Restarting
from jaxswarm.core.algorithm import Algorithm, Context, Info, State
from jaxswarm.core.evaluation import choose
from jaxswarm.local.model import Model
from jaxswarm.local.refined import Hybrid, descend
from jaxswarm.local.refinement import obstacle
from jaxswarm.parts.schedules import Coefficient
from jaxswarm.problem import Problem
from jaxswarm.support import checks

GENERATIONS_PER_STEP = 4


class Memetic(Hybrid):
    """A step is a few iterations of a descent, or else a few generations of the swarm."""

    algorithm: Algorithm
    swarm: bool = True
    sqp: bool = True

    def __post_init__(self) -> None:
        if not (self.swarm or self.sqp):
            raise ValueError("swarm=False and sqp=False leave nothing to search with")

    def first_plan(self, context: Context) -> plans.Plan | None:
        if not self.sqp:
            return None
        reason = obstacle(context.problem)
        if reason and not self.swarm:
            raise ValueError(f"swarm=False leaves nothing to search with: {reason}")
        return None if reason else plans.first_plan(context.best)

    def step(self, state: State, problem: Problem) -> tuple[State, Info]:
        if not self.descends(state):
            return Algorithm.step(self, state, problem)
        model, flying = Model(problem), state.search.descent.done
        state = self._descend(state, model)
        state, info = self._fly(state, problem, flying)
        context = self.context(state, problem)
        descent, plan = plans.next_descent(state, context, model, self.batch, not self.swarm)
        return state._replace(search=state.search._replace(descent=descent, plan=plan)), info

    def _descend(self, was: State, model: Model) -> State:
        plan = was.search.plan
        state = descend(was, model, plans.rival(plan))
        life, descent = state.search.inner, state.search.descent
        landed = descent.done & ~was.search.descent.done & (plan.kind == plans.POLISH)
        life = choose(landed, life.landed(descent.best, descent.smooth, model.span), life)
        plan = plans.after_descent(plan, was, state, model)
        search = state.search._replace(inner=life, plan=plan)
        # The next descent must draw new random numbers even if no generation comes between.
        return state._replace(search=search, steps=state.steps + (state.evals > was.evals))

    def _fly(self, was: State, problem: Problem, allowed: jax.Array) -> tuple[State, Info]:
        def generation(carry: tuple[State, Info], first: Any) -> tuple[tuple[State, Info], None]:
            now, info = carry
            # The first swarm is followed at once by a descent, and a target ends the step.
            goes_on = (was.evals > 0) & (now.evals_to_target == was.evals_to_target)
            wanted = (first | goes_on) & (self.swarm | (now.evals == 0))
            affordable = now.max_evals - now.evals >= self.batch
            return self.fly(now, problem, allowed & wanted & affordable, info), None

        firsts = np.arange(GENERATIONS_PER_STEP) == 0
        (state, info), _ = jax.lax.scan(generation, (was, self.no_info(was)), firsts)
        plan = plans.after_flight(state.search.plan, was, state)
        return state._replace(search=state.search._replace(plan=plan)), info


def memetic(
    *,
    particles: int = 40,
    swarm: bool = True,
    sqp: bool = True,
    inertia: Coefficient = 0.729,
    cognitive: Coefficient = 1.49445,
    social: Coefficient = 1.49445,
    mutation_rate: Coefficient = 0.75,
    priority: float = 0.9,
) -> Memetic:
    """A restarting ring swarm with adaptive differential mutation, in turns with SQP.

    Args:
        particles: The size of the swarm, at least 4.
        swarm: False leaves SQP from the best of one random swarm, and then from random points.
        sqp: False leaves the swarm and its restarts, which compile three times faster.
        inertia, cognitive, social: The coefficients of the particles that fly.
        mutation_rate: The share of particles that breed instead, until they learn which pays.
        priority: The constraint priority rate of the equivalent penalty coefficient.
    """
    particles = checks.whole_number("particles", particles, Breeding.min_particles)
    ring = parts.Swarm(
        particles=particles,
        topology=parts.Ring(),
        velocity=parts.Inertia(inertia, cognitive, social),
        constraints=parts.EquivalentPenalty(priority),
        moves=(Breeding(mutation_rate, 0.3, 0.9, particles),),
    )
    return Memetic(Restarting(ring), bool(swarm), bool(sqp))
