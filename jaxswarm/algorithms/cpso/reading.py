"""The choices that the CPSO-shake paper leaves open, and two named sets of them."""

from typing import Any

from jaxswarm.core.part import Part
from jaxswarm.support import checks


class Reading(Part):
    """One way to fill the gaps. The defaults take the text as literally as it can be taken.

    The switches are traced like any number, so that a sweep over readings compiles once.
    """

    gaussian_per_particle: float = False  # Eq. 8 moves a whole particle; Figure 3, a coordinate
    rest_after_gaussian: float = False  # a coordinate placed by Eq. 8 loses its velocity
    stop_on_reset: float = False  # so does one that is reset to its lower bound
    shake_difference: float = False  # Eq. 10 pulls towards the chosen best, rather than adding it
    shake_moves: float = False  # a shaken particle moves at once, rather than in the next step
    mutate_all: float = False  # a mutation redraws every coordinate, rather than one
    largest_per_step: float = False  # violations are normalised by this step's largest alone
    max_speed: float = 1e3  # as a share of each range; this one is never reached
    stage: float = 0.25  # the share of the budget for which each relaxed tolerance holds

    def __post_init__(self) -> None:
        checks.number("max_speed", self.max_speed, 0, 1e3)
        checks.number("stage", self.stage, 0, 1 / 3)
        for name, value in vars(self).items():
            if name not in ("max_speed", "stage") and not checks.is_traced(value):
                if value not in (True, False):
                    raise TypeError(f"{name} must be true or false; got {value!r}")
                vars(self)[name] = float(value)


_NAMED: dict[str, dict[str, Any]] = {
    "chosen": {
        "gaussian_per_particle": True,
        "rest_after_gaussian": True,
        "stop_on_reset": True,
        "shake_difference": True,
        "largest_per_step": True,
        "max_speed": 0.02,
    },
    "literal": {},
}


def read(name: str, changes: dict[str, Any]) -> Reading:
    """A named reading, with those of `changes` that are not None."""
    given = {key: value for key, value in changes.items() if value is not None}
    return Reading(**_NAMED[checks.lookup(name, _NAMED, "reading")]).replace(**given)
