"""Peak memory."""

import contextlib
import multiprocessing
import re
import tracemalloc
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def _status(field: str) -> float:
    return 1024.0 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def peak_resident() -> float:
    """The most bytes that this process has had in memory. Linux only."""
    return _status("VmHWM")


@contextlib.contextmanager
def resident_growth() -> Iterator[Callable[[], float]]:
    """Gives the peak, in bytes above what was in memory at the start."""
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    yield lambda: peak_resident() - before


def peak_allocated(function: Callable[[], Any]) -> int:
    """The most bytes that a call holds at once, with its result. All of mprodx's are NumPy's."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
