"""Problems written for SciPy, pymoo or pygmo, as a `Problem`."""

from jaxswarm.problem.adapters import from_pygmo, from_pymoo, from_scipy

__all__ = ["from_pygmo", "from_pymoo", "from_scipy"]
