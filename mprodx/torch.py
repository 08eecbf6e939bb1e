"""Products and solvers on PyTorch's CPU tensors, with gradients.

Each function takes the arguments of its namesake in `mprodx`, with dense tensors. Gradients reach
every tensor, and M if it is a tensor too. They are those of the exact solution, whatever the
method. Second derivatives raise an error.

Examples
--------
>>> import torch
>>> import mprodx.torch as mxt
>>> A = torch.tensor([[2.0]], requires_grad=True)
>>> mxt.solve(A, None, torch.tensor([[8.0]])).sum().backward()
>>> A.grad
tensor([[-2.]])
"""

from typing import Any

from ._gradients.in_torch import call

__all__ = ["mprod", "solve", "solve_lyapunov", "solve_stein", "solve_sylvester"]


def mprod(A: Any, B: Any, *more: Any, M: Any = "dft") -> Any:
    """The M-product A∗B∗…

    Examples
    --------
    >>> import mprodx.torch as mxt
    >>> mxt.mprod([[2.0]], [[3.0]]).item()
    6.0
    """
    return call("mprod", [A, B, *more], M, "auto", {})


def solve(A: Any, B: Any, C: Any, *, M: Any = "dft", method: Any = "auto", **options: Any) -> Any:
    """Solve A∗X∗B = C.

    Examples
    --------
    >>> import mprodx.torch as mxt
    >>> mxt.solve([[2.0]], [[4.0]], [[16.0]]).item()
    2.0
    """
    return call("solve", [A, B, C], M, method, options)


def solve_sylvester(
    A: Any, B: Any, C: Any, *, M: Any = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗B = C.

    Examples
    --------
    >>> import mprodx.torch as mxt
    >>> mxt.solve_sylvester([[1.0]], [[3.0]], [[8.0]]).item()
    2.0
    """
    return call("solve_sylvester", [A, B, C], M, method, options)


def solve_lyapunov(
    A: Any, C: Any, *, E: Any = None, M: Any = "dft", method: Any = "auto", **options: Any
) -> Any:
    """Solve A∗X + X∗Aᴴ = C; or, given E, A∗X∗Eᴴ + E∗X∗Aᴴ = C.

    Examples
    --------
    >>> import mprodx.torch as mxt
    >>> mxt.solve_lyapunov([[2.0]], [[8.0]]).item()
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
    >>> import mprodx.torch as mxt
    >>> mxt.solve_stein([[1.0]], [[3.0]], [[8.0]]).item()
    2.0
    """
    return call("solve_stein", [A, B, C], M, method, {"progress": progress})
