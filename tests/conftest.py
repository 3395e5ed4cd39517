import jax
import pytest

from jaxswarm.algorithms.preset import PRESETS


@pytest.fixture(autouse=True)
def strict_jax():
    """Silent broadcasts and promotions hide shape and precision bugs."""
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(params=sorted(PRESETS))
def preset(request):
    return PRESETS[request.param]
