"""Threads, the C header, and a description of the build."""

import os

import numpy as np
import scipy

from ._kernels.core import runtime, team
from ._kernels.core.blas import blas_libraries
from ._system import LIBRARY_FILE, MOST_THREADS, processor_name
from ._validation import as_integer
from ._version import __version__


def get_num_threads() -> int:
    """The number of threads that mprodx uses.

    Until `set_num_threads` is called it follows the host: OpenMP's current limit for this thread,
    as ``OMP_NUM_THREADS`` or threadpoolctl set it, and the cores that affinity and cgroup quotas
    allow. It is 1 in a forked child, inside an OpenMP region, and in a build without OpenMP.

    Examples
    --------
    >>> mx.get_num_threads() >= 1
    True
    """
    return team.get_thread_count()


def set_num_threads(n: int | None) -> None:
    """Set the number of threads that mprodx uses, for the whole process.

    That overrides the host's limits, and None follows them again. Other libraries' threads are not
    affected.

    Examples
    --------
    >>> mx.set_num_threads(1)
    >>> mx.get_num_threads()
    1
    >>> mx.set_num_threads(None)
    """
    count = 0 if n is None else as_integer("n", n, minimum=1)
    if count > MOST_THREADS:
        raise ValueError(f"n is {count}; it needs to be ≤ {MOST_THREADS}")
    team.set_thread_count(count)


def get_include() -> str:
    """The folder of ``mprodx.h``, for C and Cython extensions, and of ``libmprodx.h``.

    Examples
    --------
    >>> import os
    >>> "mprodx.h" in os.listdir(mx.get_include())
    True
    """
    return os.path.join(os.path.dirname(__file__), "include")


def get_library() -> str:
    """The path of the shared library libmprodx, for linking or for ctypes. macOS has none.

    Examples
    --------
    >>> import ctypes, sys
    >>> sys.platform == "darwin" or ctypes.CDLL(mx.get_library()).mprodx_start() == 0
    True
    """
    path = os.path.join(os.path.dirname(__file__), "lib", LIBRARY_FILE)
    if not os.path.exists(path):
        raise FileNotFoundError(
            f"{path} is missing; libmprodx is built only on Linux and Windows. Elsewhere, call "
            "mprodx from Python, or from an extension module through mprodx.h"
        )
    return path


def configuration() -> dict[str, str]:
    import platform

    available = ", ".join(runtime.available_instruction_sets())
    blas = {f"{each['internal_api']} {each['version']}" for each in blas_libraries().info()}
    return {
        "mprodx": __version__,
        "Python": platform.python_version(),
        "NumPy": np.__version__,
        "SciPy": scipy.__version__,
        "CPU": processor_name(),
        "kernel": f"{runtime.get_instruction_set()} (available: {available})",
        "threads": f"{get_num_threads()} ({'' if team.HAS_OPENMP else 'built without '}OpenMP)",
        "BLAS": ", ".join(sorted(blas)) or "unknown",
    }


def show_config() -> None:
    """Print the versions, the processor, the kernel in use, the threads and the BLAS.

    Examples
    --------
    >>> mx.show_config()
    mprodx ...
    """
    print(as_rows(configuration()))


def as_rows(facts: dict[str, str]) -> str:
    return "\n".join(f"{name:<8} {value}" for name, value in facts.items())
