"""Estimating the noise of a function from a few points on a short line (Moré and Wild, 2011).

A cubic fits a smooth function there to rounding, so what a regression leaves over is noise.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.local.model import Model
from jaxswarm.local.sqp.state import Accuracy, Descent

# Uneven, or the rounded values of a straight line could lie on a straight line too.
_PLACES = np.array([0, 0.131, 0.317, 0.463, 0.659, 0.797, 1])
POINTS = len(_PLACES) - 1
# Lengths of the line, relative to the variables. A value that is printed to few digits does not
# change along the shortest, and is measured again on the next.
_LENGTHS = {"float64": (1e-6, 3e-4, 3e-2), "float32": (1e-3, 6e-3, 3e-2)}
# Noise within this many rounding errors is rounding, which is modelled at each point anyway.
_ROUNDINGS = 100
_DEGREE = 3
_POWERS = np.vander(_PLACES, _DEGREE + 1)
# An orthonormal basis of all that no cubic can fit.
_RESIDUALS = np.linalg.svd(_POWERS)[0][:, _DEGREE + 1 :].T


def _length(model: Model, accuracy: Accuracy) -> jax.Array:
    return jnp.asarray(_LENGTHS[model.real.name], model.real)[accuracy.spacing]


def is_noisy(accuracy: Accuracy) -> jax.Array:
    return jnp.any(accuracy.noise > 0)


def restarted(accuracy: Accuracy) -> Accuracy:
    """Ready for a new measurement. What was noisy before skips the shortest line."""
    spacing = is_noisy(accuracy).astype(np.int32)
    return accuracy._replace(spacing=spacing, unresolved=jnp.ones_like(accuracy.unresolved))


def points(model: Model, now: Descent) -> jax.Array:
    """Along an oblique line toward the middle of the box."""
    assert now.accuracy is not None
    (lower, upper, _), slant = now.box, 0.5 + 0.5 * np.sin(np.arange(1, model.size + 1)) ** 2
    step = _length(model, now.accuracy) * slant.astype(model.real) * model.typical(now.x)
    step = jnp.where(now.x - lower < upper - now.x, step, -step)
    return jnp.clip(now.x + _PLACES[1:, None].astype(model.real) * step, lower, upper)


def observe(model: Model, now: Descent, found: jax.Array) -> tuple[Accuracy, jax.Array]:
    """Take in the values at `points`. Also says whether the measurement is over."""
    accuracy = now.accuracy
    assert accuracy is not None
    rises = jnp.concatenate([now.values[None], found[:POINTS]]) - now.values
    residuals = _RESIDUALS.astype(model.real) @ rises
    deviation = jnp.sum(jnp.abs(residuals), axis=0) / len(_RESIDUALS)
    slope = jnp.max(jnp.abs(rises), axis=0) / _length(model, accuracy)
    is_noise = deviation > _ROUNDINGS * model.eps * (jnp.abs(now.values) + slope)
    # A failed call says nothing of the noise.
    measured = accuracy.unresolved & jnp.isfinite(deviation)
    noise = jnp.where(measured, jnp.where(is_noise, deviation, 0), accuracy.noise)
    unresolved = accuracy.unresolved & jnp.any(rises[1:] == rises[:-1], axis=0)
    over = ~jnp.any(unresolved) | (accuracy.spacing == len(_LENGTHS[model.real.name]) - 1)
    # Until there is a Jacobian, the slope along the line stands in for the steepness.
    guess = jnp.max(jnp.where(measured & is_noise, deviation / slope, 0))
    yes = jnp.asarray(True)
    return accuracy._replace(
        noise=noise,
        relative=jnp.where(
            now.iterations == 0, jnp.maximum(accuracy.relative, guess), accuracy.relative
        ),
        known=yes,
        current=yes,
        spacing=accuracy.spacing + ~over,
        unresolved=unresolved,
    ), over
