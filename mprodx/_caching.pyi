from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

_Value = TypeVar("_Value")

class pinned_property(Generic[_Value]):
    def __init__(self, compute: Callable[[Any], _Value]) -> None: ...
    @overload
    def __get__(self, owner: None, kind: object = None) -> pinned_property[_Value]: ...
    @overload
    def __get__(self, owner: object, kind: object = None) -> _Value: ...
