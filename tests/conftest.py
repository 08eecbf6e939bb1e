import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, settings

import mprodx as mx
from mprodx._kernels.core import runtime
from tests import reference
from tests.paths import iterating_first


def pytest_configure(config):
    """The examples are always the same, unless `make properties` gives a seed."""
    settings.register_profile(
        "quick",
        max_examples=40,
        derandomize=config.getoption("--hypothesis-seed") is None,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture(params=runtime.available_instruction_sets())
def instruction_set(request):
    before = runtime.get_instruction_set()
    runtime.set_instruction_set(request.param)
    yield request.param
    runtime.set_instruction_set(before)


@pytest.fixture(params=[1, 3])
def threads(request):
    mx.set_num_threads(request.param)
    yield request.param
    mx.set_num_threads(None)


@pytest.fixture(params=[np.float32, np.float64, np.complex64, np.complex128])
def dtype(request):
    return np.dtype(request.param)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("MPRODX_TEST_DATA") or Path(__file__).parents[2] / "shared/data")
    if not folder.is_dir():
        pytest.skip(f"the public test files are not in {folder}")
    return folder


@pytest.fixture
def sparse_matrix(data):
    def read(name):
        with warnings.catch_warnings():  # SciPy's notice that it will return arrays
            warnings.filterwarnings("ignore", "The default value for `spmatrix`")
            return scipy.io.mmread(str(data / "matrices" / f"{name}.mtx"))

    return read


@pytest.fixture
def matrix(sparse_matrix):
    return lambda name: sparse_matrix(name).toarray()


@pytest.fixture(params=list(reference.every_kind_of_m(4)))
def transform(request):
    """An M for four slices: for the library, and for the reference."""
    return reference.every_kind_of_m(4)[request.param]


@pytest.fixture
def spy(monkeypatch):
    """Watches a function or a method. The list that it returns gets the result of each call."""

    def watch(owner, name):
        results, function = [], getattr(owner, name)

        def watched(*arguments, **options):
            results.append(function(*arguments, **options))
            return results[-1]

        monkeypatch.setattr(owner, name, watched)
        return results

    return watch


@pytest.fixture
def iterating():
    with iterating_first():
        yield
