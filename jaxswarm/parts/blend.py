"""Swarms with different parts as one program, so that a sweep compiles once and fills a device.

Each slot in which they differ computes all of its options, and each run selects its own. A draw
depends on its label alone, so every run sees the numbers that it would have seen by itself.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.context import Context
from jaxswarm.core.evaluation import Evaluation, Rank
from jaxswarm.parts.constraints import ConstraintHandler, Values
from jaxswarm.parts.moves import Move, Moved
from jaxswarm.parts.swarm import Swarm
from jaxswarm.parts.topologies import Topology
from jaxswarm.parts.view import View
from jaxswarm.xla.forms import choose

_structure = jax.tree.structure


def _select(chosen: Any, outcomes: Sequence[Any]) -> Any:
    selected = outcomes[0]
    for index, outcome in enumerate(outcomes[1:], start=1):
        selected = choose(chosen == index, outcome, selected)
    return selected


class EitherTopology(Topology):
    options: tuple[Topology, ...]
    chosen: float

    def init(self, context: Context) -> Any:
        return tuple(option.init(context) for option in self.options)

    def follow(self, state: Any, view: View, context: Context) -> tuple[jax.Array, Any]:
        pairs = zip(self.options, state, strict=True)
        guides, states = zip(*(each.follow(own, view, context) for each, own in pairs), strict=True)
        return _select(self.chosen, guides), states


class EitherHandler(ConstraintHandler):
    options: tuple[ConstraintHandler, ...]
    chosen: float

    def init(self, context: Context) -> Any:
        return tuple(option.init(context) for option in self.options)

    def measure(self, evaluation: Evaluation, context: Context) -> Values:
        return _select(self.chosen, [each.measure(evaluation, context) for each in self.options])

    def rank(
        self, state: Any, new: Values, old: Values, context: Context
    ) -> tuple[Rank, Rank, Any]:
        def full(rank: Rank) -> Rank:
            return Rank(rank.fun, jnp.zeros_like(rank.fun)) if rank.violation is None else rank

        ranked = [
            option.rank(own, new, old, context)
            for option, own in zip(self.options, state, strict=True)
        ]
        first, second = _select(self.chosen, [(full(a), full(b)) for a, b, _ in ranked])
        return first, second, tuple(own for _, _, own in ranked)


class OptionalMoves(Move):
    moves: tuple[Move, ...]
    enabled: float

    def init(self, context: Context) -> Any:
        return tuple(move.init(context) for move in self.moves)

    def apply(self, x: jax.Array, v: jax.Array, state: Any, view: View, context: Context) -> Moved:
        moved_x, moved_v, states = x, v, []
        for move, own in zip(self.moves, state, strict=True):
            moved_x, moved_v, own = move.apply(moved_x, moved_v, own, view, context)
            states.append(own)
        x, v = choose(self.enabled > 0, (moved_x, moved_v), (x, v))
        return x, v, tuple(states)


def blend(algorithms: Sequence[Algorithm]) -> list[Algorithm] | None:
    """Equivalent algorithms that all have one structure, or None if there are none."""
    if len({_structure(algorithm) for algorithm in algorithms}) <= 1:
        return list(algorithms)
    swarms = [algorithm for algorithm in algorithms if type(algorithm) is Swarm]
    if len(swarms) < len(algorithms) or len({swarm.particles for swarm in swarms}) > 1:
        return None
    changes: list[dict[str, Any]] = [{} for _ in swarms]
    for slot, either in (("topology", EitherTopology), ("constraints", EitherHandler)):
        parts = [getattr(swarm, slot) for swarm in swarms]
        kinds = {_structure(part): part for part in parts}
        if len(kinds) == 1:
            continue
        if any(getattr(part, "per_constraint", False) for part in parts):
            return None
        for change, part in zip(changes, parts, strict=True):
            options = tuple((kinds | {_structure(part): part}).values())
            change[slot] = either(options, list(kinds).index(_structure(part)))
    moves = [swarm.moves for swarm in swarms if swarm.moves]
    if 0 < len(moves) < len(swarms):
        for change, swarm in zip(changes, swarms, strict=True):
            change["moves"] = (OptionalMoves(swarm.moves or moves[0], len(swarm.moves)),)
    blended = [swarm.replace(**change) for swarm, change in zip(swarms, changes, strict=True)]
    return blended if len({_structure(swarm) for swarm in blended}) == 1 else None
