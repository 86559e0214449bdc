import pytest

from tests.implicit.libraries import Jax, Torch


@pytest.fixture(params=[Jax, Torch])
def library(request):
    return request.param()
