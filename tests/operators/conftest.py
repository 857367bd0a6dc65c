"""Most matrices here are small, so the dense route would keep the others from being tested."""

import pytest

from ratprec.operators.dense import dense_calculus


@pytest.fixture
def without_dense(monkeypatch):
    monkeypatch.setattr(dense_calculus, "LARGEST_SIZE", 0)


@pytest.fixture(params=["with dense", "without dense"])
def with_and_without_dense(request):
    if request.param == "without dense":
        request.getfixturevalue("without_dense")
