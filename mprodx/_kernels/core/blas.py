"""Keeping BLAS's own threads out of the way of ours."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..._caching import pinned_property
from ..._system import after_fork


@functools.cache
def blas_libraries() -> Any:
    """The threadpoolctl controller of the BLAS libraries. There is one for the life of the process:
    finding the libraries takes milliseconds."""
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _has_limit_per_thread(library: Any) -> bool:
    """Whether a BLAS library's thread limit holds only for the thread that sets it. That depends on
    threadpoolctl's version too, so see whether another thread is affected."""
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        return False
    counts = []

    def look() -> None:
        (thread := threading.Thread(target=lambda: counts.append(library.num_threads))).start()
        thread.join()

    look()
    with _limited([library], 2 if counts[0] == 1 else 1):
        look()
    return bool(counts[0] == counts[1])


def _restore(library: Any, count: int, answer: object) -> None:
    # MKL answers a new limit with the thread's old one, where 0 means following the process's.
    if library.internal_api == "mkl" and answer == 0:
        library.set_num_threads(0)
    if library.num_threads != count:
        library.set_num_threads(count)


@contextlib.contextmanager
def _limited(libraries: list[Any], count: int) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for library in libraries:
            stack.callback(_restore, library, library.num_threads, library.set_num_threads(count))
        yield


class _Libraries(NamedTuple):
    shared: list[Any]
    per_thread: list[Any]
    none: Any  # a controller of nothing


class _SerialBlas:
    """Holds BLAS to one thread. Where the limit is process-wide, its users are counted."""

    def __init__(self) -> None:
        self._lock, self._own = threading.RLock(), threading.local()
        self._users = 0
        self._counts: list[tuple[Any, int]] = []

    @pinned_property
    def _libraries(self) -> _Libraries:
        every = blas_libraries().lib_controllers
        per_thread = [each for each in every if _has_limit_per_thread(each)]
        shared = [each for each in every if each not in per_thread]
        return _Libraries(shared, per_thread, blas_libraries().select(user_api=[]))

    def _set_shared(self, counts: list[tuple[Any, int]]) -> None:
        # threadpoolctl reserves OpenBLAS for the thread that sets it, until that leaves a block.
        # Our last user may be another thread.
        with self._libraries.none.limit() if counts else contextlib.nullcontext():
            for library, count in counts:
                library.set_num_threads(count)

    def on_this_thread(self) -> contextlib.AbstractContextManager[None]:
        """The limits that each thread has to set for itself."""
        return _limited(self._libraries.per_thread, 1)

    def __enter__(self) -> bool:
        """Hold BLAS to one thread, and return whether other threads need `on_this_thread`."""
        with self._lock:
            if self._users == 0:
                counts = [(each, each.num_threads) for each in self._libraries.shared]
                self._counts = [pair for pair in counts if pair[1] not in (1, None)]
                self._set_shared([(library, 1) for library, _ in self._counts])
            self._users += 1
        if self._libraries.per_thread:
            (own := self.on_this_thread()).__enter__()
            vars(self._own).setdefault("limits", []).append(own)
        return bool(self._libraries.per_thread)

    def __exit__(self, *exception: object) -> None:
        if limits := vars(self._own).get("limits"):
            limits.pop().__exit__(None, None, None)
        self._leave()

    def _leave(self) -> None:
        with self._lock:
            if self._users == 1:  # a limit that the host has set in the meantime stays
                self._set_shared([pair for pair in self._counts if pair[0].num_threads == 1])
            self._users = max(self._users - 1, 0)

    def reset_after_fork(self) -> None:
        """Renew the lock and release the limit, in a forked child. The threads that held the lock
        or the limit do not exist in the child."""
        self._lock = threading.RLock()
        self._users = min(self._users, 1)
        self._leave()


serial_blas = _SerialBlas()
after_fork(serial_blas.reset_after_fork)
