"""A run gives a right result alone, in one batch as on a GPU, and on several devices.

`make test-every-path` takes the whole product, and `make test` a sample of it.
"""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import every_path
import numpy as np
import pytest

# Which once failed: the default where it has a second search, and no constraints on two devices.
ALWAYS = [("memetic", "12 variables, 49 rows", "history"), ("pso-ring", "no constraints", "sweep")]
ALWAYS += [("memetic", "discrete", "checkpoint")]
# Each of the others compiles three programs, and a hybrid's take several seconds.
CHEAP = [case for case in every_path.CASES if "memetic" not in case[0] and "dms" not in case[0]]


def sample():
    """One for each option."""
    shuffled = [CHEAP[i] for i in np.random.default_rng(0).permutation(len(CHEAP))]
    return ALWAYS + list({case[2]: case for case in shuffled}.values())


def grouped(case):
    return pytest.param(case, marks=pytest.mark.xdist_group(case[0]), id=", ".join(case))


@pytest.fixture(scope="module")
def elsewhere():
    """Devices must be asked for before JAX starts. It is renewed as programs pile up."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, every_path.in_two_devices, max_tasks_per_child=42) as pool:
        yield pool


WHOLE = os.environ.get("EVERY_PATH")


@pytest.mark.parametrize("case", [grouped(c) for c in (every_path.CASES if WHOLE else sample())])
def test_each_layout_gives_a_right_result(elsewhere, case):
    elsewhere.submit(every_path.check, *case).result()
