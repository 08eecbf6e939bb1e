"""Products and solvers on JAX's arrays, with derivatives of any order, forward and reverse.

Each function takes the arguments of its namesake in `mprodx`, with dense tensors. Derivatives reach
every tensor, and M if it is a JAX array too. They are those of the exact solution, whatever the
method. The work is done on the CPU.

Examples
--------
>>> import jax
>>> import mprodx.jax as mxj
>>> jax.grad(lambda A: mxj.solve(A, None, [[8.0]]).sum())(jax.numpy.array([[2.0]])).item()
-2.0
"""

from typing import Any

from ._gradients.in_jax import call

__all__ = ["mprod", "solve", "solve_lyapunov", "solve_stein", "solve_sylvester"]


def mprod(A: Any, B: Any, *more: Any, M: Any = "dft") -> Any:
    """The M-product A∗B∗…

    Examples
    --------
    >>> import mprodx.jax as mxj
    >>> mxj.mprod([[2.0]], [[3.0]]).item()
    6.0
    """
    return call("mprod", [A, B, *more], M, "auto", {})


def solve(A: Any, B: Any, C: Any, *, M: Any = "dft", method: Any = "auto", **options: Any) -> Any:
    """Solve A∗X∗B = C.

    Examples
    --------
    >>> import mprodx.jax as mxj
    >>> mxj.solve([[2.0]], [[4.0]], [[16.0]]).item()
    2.0
    """
    return call("solve", [A, B, C], M, method, options)


def solve_sylvester(
    A: Any, B: Any, C: Any, *, M: Any = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗B = C.

    Examples
    --------
    >>> import mprodx.jax as mxj
    >>> mxj.solve_sylvester([[1.0]], [[3.0]], [[8.0]]).item()
    2.0
    """
    return call("solve_sylvester", [A, B, C], M, method, options)


def solve_lyapunov(
    A: Any, C: Any, *, E: Any = None, M: Any = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗Aᴴ = C; or, given E, A∗X∗Eᴴ + E∗X∗Aᴴ = C.

    Examples
    --------
    >>> import mprodx.jax as mxj
    >>> mxj.solve_lyapunov([[2.0]], [[8.0]]).item()
    2.0
    """
    if E is None:
        return call("solve_lyapunov", [A, C], M, method, options)
    return call("solve_generalized_lyapunov", [A, E, C], M, method, options)


def solve_stein(
    A: Any, B: Any, C: Any, *, M: Any = "dft", method: str = "auto", progress: bool = False
) -> Any:
    """Solve A∗X∗B + X = C.

    Examples
    --------
    >>> import mprodx.jax as mxj
    >>> mxj.solve_stein([[1.0]], [[3.0]], [[8.0]]).item()
    2.0
    """
    return call("solve_stein", [A, B, C], M, method, {"progress": progress})
