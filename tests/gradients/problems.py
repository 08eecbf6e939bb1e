"""Small, well-conditioned arguments for each function."""

import numpy as np
import pytest

from tests import reference
from tests.reference import every_kind_of_m, random

P = 3
KINDS = every_kind_of_m(P)
every_function = pytest.mark.parametrize(
    "name", ["mprod", "solve", "solve_sylvester", "solve_lyapunov", "solve_stein"]
)


def arguments(rng, name, M="dft", dtype=float):
    if name == "mprod":
        return [random(rng, *shape, P, dtype=dtype) for shape in ((2, 3), (3, 1), (1, 2))]
    A, B = (reference.dominant(rng, n, P, M, dtype) for n in (3, 2))
    A, B = (x / np.abs(reference.hat(x, M)).max().astype(x.real.dtype) for x in (A, B))
    if name == "solve_lyapunov":
        return [A, random(rng, 3, 3, P, dtype=dtype)]
    return [A / 2 if name == "solve_stein" else A, B, random(rng, 3, 2, P, dtype=dtype)]
