import os
import subprocess
import sys

import pytest


def _compile_quickly():
    """Compiling takes most of the tests' time, and these settings more than halve it.

    XLA aborts on a flag that it does not know, so each is tried in a process of its own first.
    """
    if "JAX_DISABLE_MOST_OPTIMIZATIONS" in os.environ:
        return
    os.environ.update(JAX_DISABLE_MOST_OPTIMIZATIONS="1", OPENBLAS_NUM_THREADS="1")
    trial = [sys.executable, "-c", "import jax; jax.devices()"]
    for flag in ("use_fusion_emitters=false", "opt_preset=FAST_COMPILE"):
        flags = {"XLA_FLAGS": f"--xla_cpu_{flag}"}
        if subprocess.run(trial, env=flags | dict(os.environ), capture_output=True).returncode == 0:
            os.environ.setdefault(*flags.popitem())
            return


_compile_quickly()
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # the command line would write one

import jax  # noqa: E402

jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True)
def _double_precision():
    """The command line sets the precision for the whole process."""
    yield
    jax.config.update("jax_enable_x64", True)


@pytest.fixture
def optimized():
    """For a test that computes for longer than it compiles."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Hundreds of compiled pipelines would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
