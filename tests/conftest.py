import jax
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True)
def _double_precision():
    """The command line sets the precision for the whole process."""
    yield
    jax.config.update("jax_enable_x64", True)


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_code():
    """Hundreds of compiled pipelines would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
