"""Limited-memory BFGS on the variables that no bound holds (Nocedal and Wright, 7.2).

Why not optax's: its pairs are fixed when they are stored, and here they must be restricted anew to
the free variables of each iteration.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

PAIRS = 12


class Memory(NamedTuple):
    """The latest steps and the changes of the gradient over them, newest first."""

    moves: jax.Array
    turns: jax.Array


def empty(x: jax.Array) -> Memory:
    return Memory(*(jnp.zeros((PAIRS, x.size), x.dtype),) * 2)


def learn(memory: Memory, move: jax.Array, turn: jax.Array) -> Memory:
    return Memory(
        jnp.concatenate([move[None], memory.moves[:-1]]),
        jnp.concatenate([turn[None], memory.turns[:-1]]),
    )


def direction(memory: Memory, gradient: jax.Array, free: jax.Array, first: jax.Array) -> jax.Array:
    """The quasi-Newton step. Without a pair of positive curvature it is `-first * gradient`."""
    moves, turns, gradient = (
        jnp.where(jnp.broadcast_to(free, a.shape), a, 0) for a in (*memory, gradient)
    )
    curvatures, squares = jnp.sum(moves * turns, axis=1), jnp.sum(turns**2, axis=1)
    lengths = jnp.sqrt(squares * jnp.sum(moves**2, axis=1))
    usable = curvatures > jnp.finfo(gradient.dtype).eps ** 0.5 * lengths
    inverses = jnp.where(usable, 1 / curvatures, 0)
    scale = jnp.where(jnp.any(usable), (curvatures / squares)[jnp.argmax(usable)], first)

    def inward(rest: jax.Array, pair: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        move, turn, inverse = pair
        share = inverse * (move @ rest)
        return rest - share * turn, share

    def outward(step: jax.Array, pair: tuple[jax.Array, ...]) -> tuple[jax.Array, None]:
        move, turn, inverse, share = pair
        return step + (share - inverse * (turn @ step)) * move, None

    rest, shares = jax.lax.scan(inward, gradient, (moves, turns, inverses))
    return -jax.lax.scan(outward, scale * rest, (moves, turns, inverses, shares), reverse=True)[0]
