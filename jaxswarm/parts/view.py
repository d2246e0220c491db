"""What the parts that move a swarm can see of it."""

from typing import NamedTuple

import jax

from jaxswarm.core.evaluation import Rank


class View(NamedTuple):
    """The swarm just before it moves. Arrays have the shape (variables, particles)."""

    position: jax.Array
    velocity: jax.Array
    memory: jax.Array  # the personal bests
    guide: jax.Array  # the best of each neighbourhood; one column if all share it
    rank: Rank  # of the personal bests
    previous_rank: Rank  # of the personal bests before this step's update
