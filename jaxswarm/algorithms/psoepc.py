"""The eight methods of Takahama and Sakai, "Constrained Optimization by Improved Particle Swarm
Optimization with the Equivalent Penalty Coefficient Method"."""

from typing import Any

from jaxswarm import parts
from jaxswarm.parts.schedules import Coefficient


def pso(
    *,
    particles: int = 50,
    topology: Any = "ring",
    inertia: Coefficient = 0.729,
    cognitive: Coefficient = 1.49445,
    social: Coefficient = 1.49445,
    max_speed: float = 0.5,
    constraints: Any = "feasibility",
    bounds: Any = "midpoint",
) -> parts.Swarm:
    """PSO with the feasibility rule: Eqs. 19 and 20, repaired by Eqs. 35 and 36."""
    velocity = parts.Inertia(inertia, cognitive, social)
    return parts.Swarm(particles, topology, velocity, constraints, bounds, (), max_speed)


def psom(
    *,
    mutation_rate: Coefficient = 0.25,
    min_scale: float = 0.4,
    max_scale: float = 0.9,
    **settings: Any,
) -> parts.Swarm:
    """PSO with the mutation of Eq. 34."""
    mutation = parts.DifferentialMutation(mutation_rate, min_scale, max_scale)
    return pso(**settings).replace(moves=(mutation,))


def psoepc(*, priority: float = 0.9, **settings: Any) -> parts.Swarm:
    """PSO with the equivalent penalty coefficient of Eqs. 25-33."""
    return pso(**_with_epc(priority, settings))


def psoepcm(*, priority: float = 0.9, **settings: Any) -> parts.Swarm:
    """PSO with both the equivalent penalty coefficient and the mutation."""
    return psom(**_with_epc(priority, settings))


def _with_epc(priority: float, settings: dict[str, Any]) -> dict[str, Any]:
    if "constraints" in settings and priority != parts.EquivalentPenalty.priority:
        raise ValueError("priority belongs to the handler that `constraints` replaces: give one")
    return {"constraints": parts.EquivalentPenalty(priority)} | settings
