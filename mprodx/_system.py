"""All that the Python code asks of the operating system. It imports nothing that is slow."""

import contextlib
import math
import os
import re
import shlex
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

ENDING_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
SHELL_EXPANDS_WILDCARDS = sys.platform != "win32"
LIBRARY_FILE = "libmprodx.dll" if sys.platform == "win32" else "libmprodx.so"
HAS_RUN_PATHS = sys.platform != "win32"  # folders, named in a program, where its libraries are
_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
MOST_THREADS = 1024
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def for_shell(argument: str) -> str:
    """The argument, quoted for a shell if it needs that.

    A shell's $(…) keeps quotes, so letters that only shlex takes for unsafe get none.
    """
    if not re.search(r"[^\w@%+=:,./~\-\x80-\U0010ffff]", argument):
        return argument
    return f'"{argument}"' if sys.platform == "win32" else shlex.quote(argument)


def _physical_memory() -> int:
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which starts with its own length
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        return int(status[1])
    with contextlib.suppress(ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return 0


def memory_size() -> float:
    """The machine's memory in bytes, or the container's if that is less."""
    limits = (_read(Path(name)).strip() for name in _MEMORY_LIMITS)
    return min([_physical_memory() or math.inf, *(int(x) for x in limits if x.isdecimal())])


def has_one_core() -> bool:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores == 1


def processor_name() -> str:
    import platform  # slow to import

    lines = _read(Path("/proc/cpuinfo")).splitlines()
    names = (line.split(":")[1].strip() for line in lines if "model name" in line)
    return next(names, "") or platform.processor() or platform.machine()


def after_fork(in_child: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=in_child)


def _unescaped(field: str) -> Path:
    """The path in a field of the list of mounts, which has spaces and backslashes in octal."""
    return Path(re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field))


def _cgroup_folders(process: Path) -> Iterator[Path]:
    """The process's own cgroups and their ancestors, in each hierarchy that may limit the CPU."""
    groups = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _read(process / "mountinfo").splitlines():
        mount, _, source = (part.split() for part in line.partition(" - "))
        if source and (group := groups.get(source[0])) is not None:
            root, folder = map(_unescaped, mount[3:5])
            yield folder
            if group.is_relative_to(root):
                for part in group.relative_to(root).parts:
                    folder = folder / part
                    yield folder


def cpu_quota(process: Path = Path("/proc/self")) -> int:
    """The cores' worth of time that cgroups, of version 1 or 2, allow; or `MOST_THREADS`."""
    cores = MOST_THREADS
    for folder in _cgroup_folders(process):
        for files in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            numbers = " ".join(_read(folder / name) for name in files).split()
            if len(numbers) == 2 and all(each.isdecimal() and int(each) for each in numbers):
                cores = min(cores, math.ceil(int(numbers[0]) / int(numbers[1])))
    return cores


def requested_threads() -> int:
    """OMP_NUM_THREADS; or 0 if that is unset, or no sensible count."""
    text = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(text) if text.isdecimal() and len(text) < 9 and int(text) <= MOST_THREADS else 0


def would_abort_openmp(process: Path = Path("/proc/self")) -> bool:
    """Whether OMP_NUM_THREADS is nonsensical while LLVM's or Intel's OpenMP is loaded.

    Those can end the process over it.
    """
    if not os.environ.get("OMP_NUM_THREADS") or requested_threads():
        return False
    return any(name in _read(process / "maps") for name in ("/libomp", "/libiomp"))


def _may_have_lost_openmp(process: Path = Path("/proc/self")) -> bool:
    """Whether this is a forked child that may have inherited a running libgomp."""
    fields = _read(process / "stat").rpartition(")")[2].split()
    is_forked = len(fields) > 6 and int(fields[6]) & _FORKED_WITHOUT_EXEC
    return bool(is_forked) and "libgomp" in _read(process / "maps")


MAY_HAVE_LOST_OPENMP = _may_have_lost_openmp()  # before anything of ours loads it
