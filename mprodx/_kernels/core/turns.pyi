from collections.abc import Callable, Sequence
from typing import TypeVar

_Task = TypeVar("_Task")

def in_turns(function: Callable[[_Task], None], tasks: Sequence[_Task]) -> None: ...
