import gc
import os
import shutil
import signal
import subprocess
import sys
import tempfile

import jax
import pytest

from jaxswarm.support import precision

CACHE = "JAX_COMPILATION_CACHE_DIR"
# The tests compile much and run little. `XLA_FLAGS= make test` tests under XLA's own defaults.
CHEAP_COMPILATION = (
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)
OLDER_EMITTERS = "--xla_cpu_use_fusion_emitters=false"


def xla_knows(flags):
    """An unknown flag ends the process, so another one tries them."""
    command = [sys.executable, "-c", "import jax; jax.numpy.zeros(1)"]
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    return subprocess.run(command, env=environment, capture_output=True).returncode == 0


def pytest_configure(config):
    """Compiling takes most of the time, so all of a session's processes share what is compiled."""
    if "XLA_FLAGS" not in os.environ:
        choices = f"{CHEAP_COMPILATION} {OLDER_EMITTERS}", CHEAP_COMPILATION
        os.environ["XLA_FLAGS"] = next(filter(xla_knows, choices), "")
    gc.set_threshold(100_000, 20, 100)  # tracing makes many objects, and few of them are garbage
    jax.config.update("jax_include_full_tracebacks_in_locations", False)  # pytest's are deep
    if CACHE not in os.environ:
        os.environ[CACHE] = folder = tempfile.mkdtemp(prefix="jaxswarm-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["JAXSWARM_CACHE"] = "0"  # the command line keeps nothing in the user's own folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", os.environ[CACHE])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pytest_sessionstart():
    """A shell's background job ignores Ctrl-C, and so would the processes that tests start."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="module")
def frozen_heap():
    """JAX's check for leaks and the clearing of its caches search every object that is not."""
    gc.freeze()


@pytest.fixture(autouse=True)
def float64():
    with precision.scope("float64"):
        yield


@pytest.fixture
def default_mode(float64):
    """JAX's own, which is that of most users."""
    with precision.scope("float32"):
        yield


@pytest.fixture(autouse=True)
def no_lasting_cache(monkeypatch):
    monkeypatch.setattr("jaxswarm.run.devices.disk_cache._folder", None)


@pytest.fixture(autouse=True)
def figures_as_svg_alone(request, monkeypatch):
    """Unless a test is marked `every_format`. Each further one takes as long to draw."""
    if "experiments" in request.path.parts and not request.node.get_closest_marker("every_format"):
        monkeypatch.setattr(
            "jaxswarm.experiments.reporting.figures._FORMATS", {"svg": {"metadata": {"Date": None}}}
        )


@pytest.fixture
def quick_compilation(monkeypatch):
    """For large programs that do little work, here and in the processes that a test starts."""
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)
