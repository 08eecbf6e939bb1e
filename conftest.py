"""The names that the docstring examples take for granted."""

from importlib.util import find_spec

import numpy as np
import pytest

import mprodx as mx

collect_ignore = [
    path
    for name in ("torch", "jax")
    for path in (f"mprodx/{name}.py", f"mprodx/_gradients/in_{name}.py")
    if not find_spec(name)
]


@pytest.fixture(autouse=True, scope="session")
def _doctest_names(doctest_namespace):
    doctest_namespace.update(np=np, mx=mx)
