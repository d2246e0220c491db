"""GCPSO: van den Bergh and Engelbrecht, "A New Locally Convergent Particle Swarm Optimiser"."""

from typing import Any

from jaxswarm import parts
from jaxswarm.parts.schedules import Coefficient


def gcpso(
    *,
    particles: int = 20,
    guaranteed: bool = True,
    inertia: Coefficient = 0.72,
    cognitive: Coefficient = 1.49,
    social: Coefficient = 1.49,
    max_speed: float = 0.5,
    radius: float = 1.0,
    min_radius: float = 1e-150,
    successes: float = 15,
    failures: float = 5,
    adaptive: bool = False,
    topology: Any = "gbest",
    constraints: Any = "feasibility",
    bounds: Any = "free",
) -> parts.Swarm:
    """Eqs. 3 and 4, with Eqs. 5-7 for the leader; `guaranteed=False` is the paper's plain PSO."""
    velocity = parts.Inertia(inertia, cognitive, social)
    leader = parts.LeaderSearch(inertia, radius, min_radius, successes, failures, adaptive)
    moves = (leader,) if guaranteed else ()
    return parts.Swarm(particles, topology, velocity, constraints, bounds, moves, max_speed)
