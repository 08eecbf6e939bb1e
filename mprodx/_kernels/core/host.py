"""What the process around us allows: its CPU quota, and whether OpenMP survived a fork."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

MOST_THREADS = 1024
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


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
            root, folder = Path(mount[3]), Path(mount[4])
            yield folder
            for part in group.relative_to(root).parts if group.is_relative_to(root) else ():
                yield (folder := folder / part)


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
    """LLVM's and Intel's OpenMP can end the process over a nonsensical OMP_NUM_THREADS."""
    if not os.environ.get("OMP_NUM_THREADS") or requested_threads():
        return False
    return any(name in _read(process / "maps") for name in ("/libomp", "/libiomp"))


def _may_have_lost_openmp(process: Path = Path("/proc/self")) -> bool:
    """Whether this is a forked child that may have inherited a running libgomp."""
    fields = _read(process / "stat").rpartition(")")[2].split()
    is_forked = len(fields) > 6 and int(fields[6]) & _FORKED_WITHOUT_EXEC
    return bool(is_forked) and "libgomp" in _read(process / "maps")


MAY_HAVE_LOST_OPENMP = _may_have_lost_openmp()
