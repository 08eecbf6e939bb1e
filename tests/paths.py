"""Asserting that a compiled fast path ran, where the result cannot show it."""

import contextlib
from unittest import mock

import numpy as np

from mprodx._kernels.core.runtime import Path, paths_taken

__all__ = ["Path", "taking"]


@contextlib.contextmanager
def taking(path, expected=True):
    paths_taken()
    yield
    assert (path in paths_taken()) == expected, f"{path.name} was {'not ' * expected}taken"


def iterating_first():
    """Makes "auto" try its iterations on every large sparse slice, whatever they cost."""
    return mock.patch(
        "mprodx._solvers.auto.policy.SparsePolicy.to_factor",
        lambda self: (np.zeros(len(self.forecasts), bool), ""),
    )
