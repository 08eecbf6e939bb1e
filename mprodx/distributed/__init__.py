"""Products and solvers on Dask arrays, for tensors beyond one machine's memory.

Each function checks shapes and options at once, and returns a lazy array. Errors that depend on
the values come from ``compute``, with slices numbered as in the whole tensor.
"""

from ._functions import (
    mprod,
    solve,
    solve_generalized_sylvester,
    solve_lyapunov,
    solve_stein,
    solve_sylvester,
    tikhonov,
)

__all__ = [
    "mprod",
    "solve",
    "solve_generalized_sylvester",
    "solve_lyapunov",
    "solve_stein",
    "solve_sylvester",
    "tikhonov",
]
