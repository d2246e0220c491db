"""The default algorithm: a swarm and SQP descents, which share the budget by what each earns."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm import parts
from jaxswarm.algorithms.memetic import schedule as scheduling
from jaxswarm.algorithms.memetic import starts
from jaxswarm.algorithms.memetic.swarm import Breeding, Restarting
from jaxswarm.core.algorithm import Algorithm, Context, Info, State, read_starts
from jaxswarm.core.forms import choose, masked
from jaxswarm.local import start
from jaxswarm.local.evaluators import Evaluator
from jaxswarm.local.hybrid import DERIVATIVES, Hybrid, Turns, with_turns
from jaxswarm.local.model import Model
from jaxswarm.local.sqp import Move
from jaxswarm.local.state import Phase
from jaxswarm.parts.schedules import Coefficient
from jaxswarm.problem import Problem
from jaxswarm.support import checks


class Memetic(Hybrid):
    """A swarm, and descents that begin when the `schedule` says so."""

    algorithm: Algorithm
    swarm: bool = True
    sqp: bool = True
    derivatives: str = "auto"

    def __post_init__(self) -> None:
        if not (self.swarm or self.sqp):
            raise ValueError("swarm=False and sqp=False leave nothing to search with")
        kind = checks.lookup(self.derivatives, DERIVATIVES, "kind of derivatives")
        vars(self)["derivatives"] = kind

    @property
    def refines(self) -> bool:
        return self.sqp

    @property
    def by_differences(self) -> bool:
        return self.derivatives == "differences"

    def first_schedule(self, context: Context) -> scheduling.Schedule:
        return scheduling.first(context.best)

    def start(self, position: jax.Array, context: Context) -> Turns:
        if not self.swarm and (reason := start.obstacle(context.problem)):
            raise ValueError(f"swarm=False leaves nothing to search with: {reason}")
        return super().start(position, context)

    def opening(self, problem: Problem, x0: Any) -> int:
        """A whole swarm is dear, so a run opens with a descent unless it has several starts."""
        one_start = x0 is None or len(read_starts(self, problem, x0)) == 1
        descends = self.sqp and self.swarm and one_start and not start.obstacle(problem)
        return 1 if descends else self.batch

    def init(
        self, key: jax.Array, problem: Problem, max_evals: Any, x0: Any = None, target: Any = None
    ) -> State:
        state = super().init(key, problem, max_evals, x0, target)
        if not self.descends(state) or self.opening(problem, x0) > 1:
            return state
        model, idle = Model(problem, problem.sizes), state.search.descent
        x = jax.lax.stop_gradient(state.best.x)
        descent = start.begin(model, idle, x, starts.RADII[scheduling.FRESH])
        affordable = state.max_evals >= start.least_budget(problem.dim)
        return with_turns(state, descent=choose(affordable, descent, idle))

    def _due(self, state: State) -> scheduling.Due:
        return scheduling.due(state, self.batch, alone=not self.swarm)

    def is_turning(self, state: State) -> jax.Array:
        return (state.search.descent.phase == Phase.ENDED) | self._due(state).any

    def flies(self, state: State) -> jax.Array:
        return (state.search.descent.phase == Phase.IDLE) & ~self._due(state).any

    def finished(self, state: State) -> jax.Array:
        if not self.descends(state):
            return super().finished(state)
        least = min(self.batch, start.least_budget(state.best.x.size))
        return state.search.descent.done & (state.max_evals - state.evals < least)

    def fly(self, state: State, evaluator: Evaluator) -> tuple[State, Info]:
        after, info = super().fly(state, evaluator)
        return with_turns(after, schedule=scheduling.credited(state, after)), info

    def incumbent(self, state: State) -> jax.Array:
        return scheduling.incumbent_value(state.search.schedule)

    def descend(self, state: State, evaluator: Evaluator, move: Move) -> State:
        after = super().descend(state, evaluator, move)
        return with_turns(after, schedule=scheduling.charged(state, after))

    def turn(self, state: State, problem: Problem) -> State:
        model = Model(problem, problem.sizes)
        state = masked(
            state.search.descent.phase == Phase.ENDED, lambda s: _concluded(s, model), state
        )
        due = self._due(state)
        begun = starts.begin(state, self.context(state, problem), model, due)
        return state._replace(search=choose(due.any, begun, state.search))


def _concluded(state: State, model: Model) -> State:
    """After a descent has ended."""
    epoch, descent, schedule, _ = state.search
    polished = epoch.after_polish(descent.best, descent.smooth, model.span)
    state = with_turns(
        state,
        inner=choose(schedule.kind == scheduling.POLISH, polished, epoch),
        descent=descent._replace(phase=jnp.full_like(descent.phase, Phase.IDLE)),
        schedule=scheduling.rated(state, model),
    )
    # The next descent must draw new random numbers even if no generation comes between.
    return state._replace(steps=state.steps + 1)


def memetic(
    *,
    particles: int = 40,
    swarm: bool = True,
    sqp: bool = True,
    derivatives: str = "auto",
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
        derivatives: "auto" takes JAX's where it has them; "differences" uses values alone.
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
    return Memetic(Restarting(ring), bool(swarm), bool(sqp), derivatives)
