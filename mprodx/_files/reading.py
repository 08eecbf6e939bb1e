"""What all file readers share: a size check, and one kind of error."""

import inspect
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# A file's variables by name, each read only if it is wanted. A lone array has the name "".
Contents: TypeAlias = Mapping[str, Callable[[], Any]]
Handler = TypeVar("Handler")


def by_extension(path: Path, handlers: Mapping[str, Handler]) -> Handler:
    if path.suffix.lower() not in handlers:
        raise ValueError(f"{path} needs one of the extensions {', '.join(handlers)}")
    return handlers[path.suffix.lower()]


class BadFileError(ValueError):
    """A fault in a file, said in words that can follow the file's name."""


def memory_size() -> float:
    """The machine's memory in bytes, or the container's if that is less."""
    sizes = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for limit in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(limit).read_text()))
    return min(sizes)


def require_room(shape: Iterable[int], itemsize: int) -> None:
    """Refuse an array from its header, before any of it is allocated."""
    sizes = [int(size) for size in shape]
    needed = math.prod(sizes) * itemsize
    if needed > memory_size():
        raise BadFileError(
            f"declares {' x '.join(map(str, sizes))} values, or {needed / 1e9:.3g} GB; "
            f"this machine has {memory_size() / 1e9:.3g} GB of memory"
        )


def require_sparse_room(shape: Iterable[int], entries: int) -> None:
    """A sparse matrix needs an index for each row or column, and some for each entry."""
    require_room([max(shape), 1], 16)
    require_room([entries], 24)


def as_sparse_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """The option that newer SciPy readers warn without, and older ones do not know."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}


def checked(matrix: Any) -> Any:
    """An array, or a sparse matrix whose indices are in range."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix if hasattr(matrix, "toarray") else np.asarray(matrix)


def as_dense(name: str, matrix: Any) -> Any:
    if not hasattr(matrix, "toarray"):
        return matrix
    try:
        require_room(matrix.shape, matrix.dtype.itemsize)
    except BadFileError as error:
        raise ValueError(f"{name} needs to be dense here, but {error}") from None
    return matrix.toarray()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Decoders raise all sorts on a damaged file. Turn each into a line that names the file."""
    with open(path, "rb") as file:
        if not file.read(1):
            raise ValueError(f"{path} is empty")
    try:
        yield
    except BadFileError as error:
        raise ValueError(f"{path} {error}") from None
    except (MemoryError, ImportError):
        raise
    except Exception as error:
        reason = str(error) or type(error).__name__
        raise ValueError(f"{path} is damaged, or is not a {kind} file: {reason}") from None
