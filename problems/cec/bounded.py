"""CEC 2017 (Awad et al., 2016) and CEC 2022 (Kumar et al., 2021): functions on a box of ±100.

Each is a classic function, a hybrid of several on parts of the variables, or a composition of
those, after a shift and a rotation. Where the reports differ from the code, which the entrants
ran, this follows the code.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problem import Problem
from jaxswarm.problems.cec.suite import Files, Suite
from jaxswarm.problems.classic import functions

_HALF_WIDTH = 100.0


class Frame(NamedTuple):
    """Where a function lies. The rows of a hybrid's rotation are in the order of its parts."""

    shift: np.ndarray
    rotation: np.ndarray | None

    def turned(self, offset: Array) -> Array:
        return offset if self.rotation is None else self.rotation @ offset


class Classic(NamedTuple):
    """A classic function, scaled to the box and moved so that zero becomes its `centre`."""

    title: str
    function: Callable[[Array], Array]
    scale: float = 1.0
    centre: float = 0.0
    is_rotated: bool = True

    def at(self, offset: Array, frame: Frame) -> Array:
        z = self.scale * (frame.turned(offset) if self.is_rotated else offset)
        return self.function(z + self.centre if self.centre else z)

    @property
    def unrotated(self) -> "Classic":
        return self._replace(is_rotated=False)


class Lunacek:
    """The funnels face away from the box's centre, and only the ripples are rotated."""

    title = "Lunacek's two funnels"

    def at(self, offset: Array, frame: Frame) -> Array:
        z = offset * np.where(frame.shift[: len(offset)] < 0, -0.2, 0.2)
        return functions.two_funnels(z) + functions.ripples(frame.turned(z))


ACKLEY = Classic("Ackley", functions.ackley)
CAT = Classic("happy cat", functions.happy_cat, 0.05, -1)
CIGAR = Classic("bent cigar", functions.bent_cigar)
DISCUS = Classic("discus", functions.discus)
ELLIPSOID = Classic("ellipsoid", functions.ellipsoid)
F6 = Classic("Schaffer's F6", functions.schaffer_f6)
F7 = Classic("Schaffer's F7", functions.schaffer_f7)
F8F2 = Classic("Griewank of Rosenbrock", functions.griewank_rosenbrock, 0.05, 1)
GRIEWANK = Classic("Griewank", functions.griewank, 6)
HGBAT = Classic("HGBat", functions.hgbat, 0.05, -1)
KATSUURA = Classic("Katsuura", functions.katsuura, 0.05)
LEVY = Classic("Levy", functions.levy, centre=1)
LEVY_OFF_CENTRE = LEVY._replace(centre=0)  # so it is not least at its shift
LUNACEK = Lunacek()
RASTRIGIN = Classic("Rastrigin", functions.rastrigin, 0.0512)
ROSENBROCK = Classic("Rosenbrock", functions.rosenbrock, 0.02048, 1)
SCHWEFEL = Classic("Schwefel", functions.schwefel, 10, functions.SCHWEFEL_MINIMISER)
WEIERSTRASS = Classic("Weierstrass", functions.weierstrass, 0.005)
ZAKHAROV = Classic("Zakharov", functions.zakharov)


class Hybrid:
    """The sum of several functions, each of its own share of the rotated, shuffled variables."""

    def __init__(self, *parts: tuple[Classic | Lunacek, float]) -> None:
        self.parts, self.shares = zip(*parts, strict=True)
        self.title = f"hybrid of {', '.join(part.title for part in self.parts)}"

    def at(self, offset: Array, frame: Frame) -> Array:
        z, plain = frame.turned(offset), frame._replace(rotation=None)
        sizes = (math.ceil(share * len(z)) for share in self.shares[:-1])
        ends = itertools.pairwise([0, *itertools.accumulate(sizes), len(z)])
        # Schaffer's F7 reads the first variables in the place of its own.
        values = (
            part.at(z[: end - start] if part is F7 else z[start:end], plain)
            for part, (start, end) in zip(self.parts, ends, strict=True)
        )
        return functools.reduce(jnp.add, values)


class Component(NamedTuple):
    landscape: Any
    reach: float = 1.0
    factor: float = 1.0
    floor: float | None = None  # by default 100 above that of the component before


class Function:
    """A landscape, or a composition of several, of which the nearest weighs the most."""

    def __init__(self, least: float, *components: Any) -> None:
        self.least = least
        self.components = [Component(*c) if type(c) is tuple else Component(c) for c in components]
        titles = [component.landscape.title for component in self.components]
        mixed = "three hybrids" if titles[0].startswith("hybrid") else ", ".join(titles)
        title = f"composition of {mixed}" if len(titles) > 1 else titles[0]
        self.summary = f"{title[0].upper()}{title[1:]}."

    def read(self, files: Files) -> Callable[[str], Problem]:
        count = len(self.components)
        shifts, rotations = files.shifts(count), files.rotations(count)
        if isinstance(self.components[0].landscape, Hybrid):
            rotations = np.take_along_axis(rotations, files.shuffles(count)[..., None], axis=1)
        return functools.partial(self._problem, list(map(Frame, shifts, rotations)))

    def _problem(self, frames: list[Frame], name: str) -> Problem:
        def objective(x: Array) -> Array:
            offsets = [x - frame.shift for frame in frames]
            landscapes = [component.landscape for component in self.components]
            values = [f.at(*place) for f, *place in zip(landscapes, offsets, frames, strict=True)]
            return (self._composed(values, offsets) if len(values) > 1 else values[0]) + self.least

        best, rotation = frames[0]
        if self.components[0].landscape is LEVY_OFF_CENTRE and rotation is not None:
            best = best + np.linalg.solve(rotation, np.ones(len(best)))
        upper = np.full(len(best), _HALF_WIDTH)
        known: Any = {"best_known": float(self.least), "best_known_x": best}
        return Problem(objective, -upper, upper, name=name, **known)

    def _composed(self, values: list[Array], offsets: list[Array]) -> Array:
        """The least number keeps a weight finite at a shift, and above zero far from all."""
        tiny = float(np.finfo(values[0].dtype).tiny)
        total, weighted = jnp.zeros_like(values[0]), jnp.zeros_like(values[0])
        for index, (_, reach, factor, floor) in enumerate(self.components):
            square = functions.sphere(offsets[index]) + tiny
            decay = jnp.exp(-square / (2 * len(offsets[index]) * reach**2))
            weight = decay / jnp.sqrt(square) + tiny
            height = factor * values[index] + (100 * index if floor is None else floor)
            total, weighted = total + weight, weighted + weight * height
        return weighted / total


def _evenly(*parts: Classic) -> Hybrid:
    return Hybrid(*((part, 0.2) for part in parts))


_F15 = Hybrid((CIGAR, 0.2), (HGBAT, 0.2), (RASTRIGIN, 0.3), (ROSENBROCK, 0.3))
_F16 = Hybrid((F6, 0.2), (HGBAT, 0.2), (ROSENBROCK, 0.3), (SCHWEFEL, 0.3))
_F17 = Hybrid((KATSUURA, 0.1), (ACKLEY, 0.2), (F8F2, 0.2), (SCHWEFEL, 0.2), (RASTRIGIN, 0.3))
_F18 = _evenly(ELLIPSOID, ACKLEY, RASTRIGIN, HGBAT, DISCUS)
_F19 = _evenly(CIGAR, RASTRIGIN, F8F2, WEIERSTRASS, F6)

# fmt: off
# Each has the least value of 100 times its number. The second was withdrawn.
_OF_2017: dict[int, tuple[Any, ...]] = {
    1: (CIGAR,),
    3: (ZAKHAROV,),
    4: (ROSENBROCK,),
    5: (RASTRIGIN,),
    6: (F7.unrotated,),
    7: (LUNACEK,),
    8: (RASTRIGIN,),  # the report's rounding has no effect in the code
    9: (LEVY_OFF_CENTRE,),
    10: (SCHWEFEL,),
    11: (Hybrid((ZAKHAROV, 0.2), (ROSENBROCK, 0.4), (RASTRIGIN, 0.4)),),
    12: (Hybrid((ELLIPSOID, 0.3), (SCHWEFEL, 0.3), (CIGAR, 0.4)),),
    13: (Hybrid((CIGAR, 0.3), (ROSENBROCK, 0.3), (LUNACEK, 0.4)),),
    14: (Hybrid((ELLIPSOID, 0.2), (ACKLEY, 0.2), (F7, 0.2), (RASTRIGIN, 0.4)),),
    15: (_F15,),
    16: (_F16,),
    17: (_F17,),
    18: (_F18,),
    19: (_F19,),
    20: (Hybrid((HGBAT, 0.1), (KATSUURA, 0.1), (ACKLEY, 0.2), (RASTRIGIN, 0.2), (SCHWEFEL, 0.2),
                (F7, 0.2)),),
    21: ((ROSENBROCK, 10), (ELLIPSOID, 20, 1e-6), (RASTRIGIN, 30)),
    22: ((RASTRIGIN, 10), (GRIEWANK, 20, 10), (SCHWEFEL, 30)),
    23: ((ROSENBROCK, 10), (ACKLEY, 20, 10), (SCHWEFEL, 30), (RASTRIGIN, 40)),
    24: ((ACKLEY, 10, 10), (ELLIPSOID, 20, 1e-6), (GRIEWANK, 30, 10), (RASTRIGIN, 40)),
    25: ((RASTRIGIN, 10, 10), (CAT, 20), (ACKLEY, 30, 10), (DISCUS, 40, 1e-6), (ROSENBROCK, 50)),
    26: ((F6, 10, 5e-4), (SCHWEFEL, 20), (GRIEWANK, 20, 10), (ROSENBROCK, 30), (RASTRIGIN, 40, 10)),
    27: ((HGBAT, 10, 10), (RASTRIGIN, 20, 10), (SCHWEFEL, 30, 2.5), (CIGAR, 40, 1e-26),
         (ELLIPSOID, 50, 1e-6), (F6, 60, 5e-4)),
    28: ((ACKLEY, 10, 10), (GRIEWANK, 20, 10), (DISCUS, 30, 1e-6), (ROSENBROCK, 40), (CAT, 50),
         (F6, 60, 5e-4)),
    29: ((_F15, 10), (_F16, 30), (_F17, 50)),
    30: ((_F15, 10), (_F18, 30), (_F19, 50)),
}
_OF_2022 = [
    Function(300, ZAKHAROV),
    Function(400, ROSENBROCK),
    Function(600, F7.unrotated),
    Function(800, RASTRIGIN),
    Function(900, LEVY),
    Function(1800, Hybrid((CIGAR, 0.4), (HGBAT, 0.4), (RASTRIGIN, 0.2))),
    Function(2000, Hybrid((HGBAT, 0.1), (KATSUURA, 0.2), (ACKLEY, 0.2), (RASTRIGIN, 0.2),
                          (SCHWEFEL, 0.1), (F7, 0.2))),
    Function(2200, Hybrid((KATSUURA, 0.3), (CAT, 0.2), (F8F2, 0.2), (SCHWEFEL, 0.1),
                          (ACKLEY, 0.2))),
    Function(2300, (ROSENBROCK, 10), (ELLIPSOID, 20, 1e-6, 200), (CIGAR, 30, 1e-26, 300),
             (DISCUS, 40, 1e-6, 100), (ELLIPSOID.unrotated, 50, 1e-6, 400)),
    Function(2400, (SCHWEFEL.unrotated, 20), (RASTRIGIN, 10, 1, 200), (HGBAT, 10, 1, 100)),
    Function(2600, (F6, 20, 5e-4), (SCHWEFEL, 20, 1, 200), (GRIEWANK, 30, 10, 300),
             (ROSENBROCK, 30, 1, 400), (RASTRIGIN, 20, 10, 200)),
    Function(2700, (HGBAT, 10, 10), (RASTRIGIN, 20, 10, 300), (SCHWEFEL, 30, 2.5, 500),
             (CIGAR, 40, 1e-26, 100), (ELLIPSOID, 50, 1e-6, 400), (F6, 60, 5e-4, 200)),
]
# fmt: on

CEC2017 = Suite(
    name="cec2017",
    prefix="cec2017-f",
    definitions={number: Function(100 * number, *parts) for number, parts in _OF_2017.items()},
    budgets={dim: 10_000 * dim for dim in (10, 30, 50, 100)},
    usual_dim=30,
    archive="CEC17_fast_pow-C++.zip at https://github.com/P-N-Suganthan/CEC2017-BoundContrained",
    in_minionpy="input_data_2017",
)
CEC2022 = Suite(
    name="cec2022",
    prefix="cec2022-f",
    definitions=dict(enumerate(_OF_2022, start=1)),
    budgets={10: 200_000, 20: 1_000_000},
    usual_dim=20,
    archive="CEC2022.zip at https://github.com/P-N-Suganthan/2022-SO-BO",
    in_minionpy="input_data_2022",
)
