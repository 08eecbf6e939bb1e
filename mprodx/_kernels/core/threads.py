"""How many cores the process may use, and keeping BLAS's own threads out of the way."""

import functools
import math
import os
import threading
from pathlib import Path
from typing import Any


def _cgroup_cpu_limit(root: Path = Path("/sys/fs/cgroup")) -> int | None:
    """The container's CPU quota, from cgroup v2 or v1."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((root / f).read_text() for f in files).split())
        except (OSError, ValueError):
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None


def default_thread_count() -> int:
    """OMP_NUM_THREADS if it is set; else the cores that affinity and quota allow."""
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _cgroup_cpu_limit() or cores or 1)


@functools.cache
def blas_libraries() -> Any:
    """One controller for the life of the process: finding the libraries takes milliseconds."""
    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _set_threads(library: Any, count: int | None) -> None:
    # threadpoolctl 3.8 lets only the first thread that asks set OpenBLAS's count, and ignores the
    # rest. Here the last user restores it, whichever thread that is.
    if count is not None:
        getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


class _SerialBlas:
    """Holds BLAS to one thread. The limit is process-wide, so its users are counted."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._users = 0
        self._counts: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                libraries = blas_libraries().lib_controllers
                self._counts = [(library, library.get_num_threads()) for library in libraries]
                for library in libraries:
                    _set_threads(library, 1)
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            if self._users == 1:
                for library, count in self._counts:
                    _set_threads(library, count)
            self._users = max(self._users - 1, 0)

    def reset_after_fork(self) -> None:
        """The threads that held the lock or the limit do not exist in the child."""
        self._lock = threading.RLock()
        self._users = min(self._users, 1)
        self.__exit__()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset_after_fork)
