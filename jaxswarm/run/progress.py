"""The progress bar of `minimize`."""

import sys
from typing import Any

import numpy as np

from jaxswarm.run.table import RunTable


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Shows evaluations and the best value, by default only on a terminal or in a notebook."""

    def __init__(self, table: RunTable, wanted: bool | None) -> None:
        self.table = table
        self.bar: Any = None
        if _is_watched() if wanted is None else wanted:
            from tqdm import tqdm

            job = table.job
            self.bar = tqdm(
                desc=job.problem.name,
                total=job.total_runs * job.max_evals,
                initial=self._spent(),
                unit=" evals",
                unit_scale=True,
                leave=False,
                delay=0 if wanted else 0.5,
            )

    def _spent(self) -> float:
        arrays = self.table.arrays
        return np.where(arrays["active"], arrays["evals"], self.table.job.max_evals).sum(
            dtype=float
        )

    def update(self) -> None:
        if self.bar is not None:
            arrays = self.table.arrays
            feasible = arrays["fun"][arrays["violation"] == 0]
            if len(feasible) and "stats/front_fun" in arrays:
                sizes = np.isfinite(arrays["stats/front_fun"][:, 0]).sum(axis=1)
                note = f"fronts of up to {sizes.max()} points"
            elif len(feasible):
                note = f"best {self.table.job.problem.sign * feasible.min():.8g}"
            else:
                note = f"violation {arrays['violation'].min():.3g}"
            self.bar.set_postfix_str(note, refresh=False)
            self.bar.update(self._spent() - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
