import pytest

from jaxswarm import precision


@pytest.fixture(autouse=True)
def float64():
    with precision.scope("float64"):
        yield
