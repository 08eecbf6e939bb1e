"""The library's exceptions, and warnings that point at the caller."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from numpy.linalg import LinAlgError
from scipy.linalg import LinAlgWarning

from ._result import Result


class SingularTensorError(LinAlgError):
    """A transformed slice is singular, or a splitting has a zero on its diagonal.

    Attributes
    ----------
    slice : int
        The transformed slice at fault. Several trailing axes are counted in C order.
    """

    def __init__(self, message: str, slice: int) -> None:
        super().__init__(message)
        self.slice = slice

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.slice)


class ConvergenceError(LinAlgError):
    """An iteration did not, or cannot, reach its tolerance.

    Attributes
    ----------
    result : Result or None
        The work done. None under Dask, or when no parameter value converges.
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


# A task on another machine sends its warnings back.
warning_handler: ContextVar[Callable[..., None]] = ContextVar(
    "warning_handler", default=warnings.warn
)


@contextmanager
def muted_warnings() -> Iterator[None]:
    """A context without the library's own warnings, on this thread alone."""
    token = warning_handler.set(lambda *message, **options: None)
    try:
        yield
    finally:
        warning_handler.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warning_handler.get()(message, category, stacklevel=level)


def warn_ill_conditioned(subject: str, condition: float) -> None:
    warn(
        f"{subject} is ill-conditioned (condition number about {condition:.1e}); "
        "the result may be inaccurate",
        LinAlgWarning,
    )
