"""What all file readers share: a size check, and one kind of error."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._system import memory_size

# A file's variables by name, each read only if it is wanted. A lone array has the name "".
Contents: TypeAlias = Mapping[str, Callable[[], Any]]
Handler = TypeVar("Handler")


def by_extension(path: Path, handlers: Mapping[str, Handler]) -> Handler:
    if path.suffix.lower() not in handlers:
        raise ValueError(f"{path} needs one of the extensions {', '.join(handlers)}")
    return handlers[path.suffix.lower()]


class BadFileError(ValueError):
    """A fault in a file, said in words that can follow the file's name."""


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def taking_notes() -> Iterator[list[str]]:
    """Collect the notes in which readers within the block say what they have left out."""
    token = _notes.set(notes := list[str]())
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(text: str) -> None:
    if (notes := _notes.get()) is not None:
        notes.append(text)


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
    """Refuse a sparse matrix that would not fit in memory.

    It needs an index for each row or column, and some for each entry.
    """
    require_room([max(shape), 1], 16)
    require_room([entries], 24)


def as_sparse_arrays(reader: Callable[..., Any]) -> dict[str, bool]:
    """The option that newer SciPy readers warn without, and older ones do not know."""
    return {"spmatrix": False} if "spmatrix" in inspect.signature(reader).parameters else {}


def as_matrix(X: Any) -> Any:
    """X as a matrix, for a format that holds no more."""
    if math.prod(X.shape[2:]) != 1:
        raise ValueError(
            f"the result has shape {X.shape}, and a text file holds one matrix; it needs .npy, "
            ".npz or .mat"
        )
    return X.reshape(len(X), math.prod(X.shape[1:]))


def stacked(slices: list[Any]) -> Any:
    """The tensor with these frontal slices: an array, or a list of them if any is sparse."""
    shapes = [np.shape(each) for each in slices]
    if len({*shapes}) != 1 or len(shapes[0]) != 2:
        listed = ", ".join(map(str, [*dict.fromkeys(shapes)][:3])) or "none"
        raise BadFileError(f"has slices with the shapes {listed}; it needs matrices of one shape")
    if not any(hasattr(each, "toarray") for each in slices):
        return np.stack(slices, axis=2)
    import scipy.sparse

    return [scipy.sparse.csr_array(each) for each in slices]


def checked(matrix: Any) -> Any:
    """An array, or a sparse matrix whose indices are in range."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix if hasattr(matrix, "toarray") else np.asarray(matrix)


def as_dense(name: str, tensor: Any) -> Any:
    slices = tensor if isinstance(tensor, list) else [tensor]
    if not hasattr(slices[0], "toarray"):
        return tensor
    try:
        require_room((*slices[0].shape, len(slices)), slices[0].dtype.itemsize)
    except BadFileError as error:
        raise ValueError(f"{name} needs to be dense here, but {error}") from None
    return np.dstack([each.toarray() for each in slices]) if slices is tensor else tensor.toarray()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn an error in the block into one line that names the file.

    Decoders raise all sorts on a damaged file.
    """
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
