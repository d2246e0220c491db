"""The tolerances of `equalities` for values that are told, whose slopes must be inferred.

A slope that is too steep would call a wrong point feasible, so only what is beyond doubt counts.
"""

from typing import Any

import numpy as np

from jaxswarm.problem.functions.equalities import STEP, allowed_moves

_OUTLIER = 1e10  # times the usual value, which is a penalty and has no slope
_MISFITS = 5  # standard errors of a linear model, by which all that it says is lowered
_LEAST_SPARE = 5  # points beyond its unknowns, which show how well it fits
_ROUNDINGS = 1000  # of a change between near integers, which is less than the terms that make it


def fitted_tolerances(problem: Any, xp: Any, x: Any, slack: float, near: Any, eq: Any) -> Any:
    """A row for each of the points `x`, by a linear model of the values `eq` at those `near`."""
    sizes = xp.nan_to_num(xp.abs(eq), nan=np.inf, posinf=np.inf)
    usual = xp.sort(sizes, axis=0)[len(sizes) // 2]
    used = xp.all(xp.isfinite(sizes) & ((sizes <= _OUTLIER * usual) | (usual == 0)), axis=1)
    # Everything is seen from the point that comes nearest to meeting them.
    best = xp.where(used, xp.sum(sizes / xp.where(usual > 0, usual, 1), axis=1), np.inf).argmin()
    steps, rises = (xp.where(used[:, None], rows - rows[best], 0) for rows in (near, eq))
    spreads = xp.abs(steps).max(axis=0)
    slopes, errors, misfit, spare = _regression(xp, used, steps, rises)

    sure = xp.maximum(xp.abs(slopes) - _MISFITS * errors, 0)
    least, most = (allowed_moves(problem, xp, x, s) for s in (0, slack))
    found = xp.maximum(least @ sure, most @ sure - _MISFITS * slack * misfit)
    found *= _share_met_nearby(xp, steps, rises, slopes)
    is_among = xp.all(xp.abs(x - near[best]) <= spreads + most, axis=1)
    is_close = xp.all(spreads <= STEP * xp.abs(x), axis=1)
    found = xp.where((is_among & ((spare >= _LEAST_SPARE) | is_close))[:, None], found, 0)
    if problem.continuous.any():
        return found
    # No line need fit discrete variables, and they never come close.
    is_beside = xp.all(~problem.integrality | (xp.abs(steps) <= xp.abs(near[best]) + 1), axis=1)
    rounding = _ROUNDINGS * xp.finfo(eq.dtype).eps * xp.abs(is_beside[:, None] * rises).max(axis=0)
    return xp.maximum(found, xp.minimum(least @ xp.abs(slopes), rounding))


def _regression(xp: Any, used: Any, steps: Any, rises: Any) -> tuple[Any, Any, Any, Any]:
    """The slopes, their standard errors, that of a value, and the degrees of freedom."""
    count = xp.maximum(used.sum(), 1)
    steps, rises = (used[:, None] * (rows - rows.sum(axis=0) / count) for rows in (steps, rises))
    spreads = xp.abs(steps).max(axis=0)
    units = xp.where(spreads > 0, spreads, 1)
    inverse, spare = xp.linalg.pinv(steps / units), count - 1 - xp.sum(spreads > 0)
    slopes = inverse @ rises / units[:, None]
    misfit = xp.linalg.norm(steps @ slopes - rises, axis=0) / xp.sqrt(xp.maximum(spare, 1))
    return slopes, xp.outer(xp.linalg.norm(inverse, axis=1) / units, misfit), misfit, spare


def _share_met_nearby(xp: Any, steps: Any, rises: Any, slopes: Any) -> Any:
    """How much of the rises that the slopes promise is met at the nearest quarter of the points."""
    distances = xp.abs(steps) @ xp.abs(slopes)
    distances = xp.where(distances > 0, distances, np.inf)
    quarter = xp.isfinite(distances).sum(axis=0) // 4
    is_near = distances <= xp.take_along_axis(xp.sort(distances, axis=0), quarter[None], axis=0)
    met, promised = (xp.sum(is_near * xp.abs(each), axis=0) for each in (rises, steps @ slopes))
    return xp.where(met < promised, met / xp.where(promised > 0, promised, 1), 1)
