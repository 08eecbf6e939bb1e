"""Where long jobs report how far they have got, if anyone is watching."""

from collections.abc import Callable
from contextvars import ContextVar

progress_reporter: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)
