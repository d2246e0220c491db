"""The welded beam, in the form with seven constraints whose optimum is 1.724852."""

import math

import jax.numpy as jnp
from jax import Array

from jaxswarm.problem import Problem

_LOAD = 6000.0  # lb
_OVERHANG = 14.0  # in
_YOUNGS_MODULUS = 30e6  # psi
_SHEAR_MODULUS = 12e6  # psi


def _cost(x: Array) -> Array:
    weld, length, height, width = x
    return 1.10471 * weld**2 * length + 0.04811 * height * width * (_OVERHANG + length)


def _weld_shear(weld: Array, length: Array, height: Array) -> Array:
    throat_area = math.sqrt(2) * weld * length
    arm = (weld + height) / 2
    radius = jnp.sqrt(length**2 / 4 + arm**2)
    polar_moment = 2 * throat_area * (length**2 / 12 + arm**2)
    direct = _LOAD / throat_area
    torsional = _LOAD * (_OVERHANG + length / 2) * radius / polar_moment
    return jnp.sqrt(direct**2 + direct * torsional * length / radius + torsional**2)


def _limits(x: Array) -> list[Array]:
    weld, length, height, width = x
    bending_stress = 6 * _LOAD * _OVERHANG / (width * height**2)
    deflection = 4 * _LOAD * _OVERHANG**3 / (_YOUNGS_MODULUS * height**3 * width)
    twist = height / (2 * _OVERHANG) * math.sqrt(_YOUNGS_MODULUS / (4 * _SHEAR_MODULUS))
    buckling_load = 4.013 * _YOUNGS_MODULUS * height * width**3 / (6 * _OVERHANG**2) * (1 - twist)
    return [
        _weld_shear(weld, length, height) - 13600,
        bending_stress - 30000,
        weld - width,
        0.10471 * weld**2 + 0.04811 * height * width * (_OVERHANG + length) - 5,
        0.125 - weld,
        deflection - 0.25,
        _LOAD - buckling_load,
    ]


def welded_beam() -> Problem:
    """Cheapest welded cantilever: weld size and length, bar height and width, in inches."""
    return Problem(
        _cost,
        [0.1, 0.1, 0.1, 0.1],
        [2.0, 10.0, 10.0, 2.0],
        ineq=_limits,
        name="welded_beam",
        best_known=1.7248523086,
        best_known_x=[0.205729639786, 3.470488665635, 9.036623910358, 0.205729639787],
    )
