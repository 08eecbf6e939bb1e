"""The names that the docstring examples take for granted."""

import numpy as np
import pytest

import mprodx as mx


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, mx=mx)
