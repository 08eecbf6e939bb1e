"""Many sizes, in search of cliffs. Number types and transforms take turns among them."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from ..timing import Effort, best_times, require_agreement
from . import jobs

ORDERS = (2, 3, 5, 8, 13, 16, 31, 32, 64, 100, 127, 128, 256, 383, 512)
SLICES = (1, 2, 3, 8, 33, 128, 257, 1024, 8192)
TYPES = ("float64", "complex128", "float32", "float64", "complex64")
MOST_ENTRIES, MOST_WORK, LARGEST_DENSE_M = 3e6, 6e8, 1024


def sizes() -> Iterator[tuple[tuple[int, int, int], str]]:
    for (i, n), (j, p) in itertools.product(enumerate(ORDERS), enumerate(SLICES)):
        if n * n * p <= MOST_ENTRIES and n**3 * p <= MOST_WORK:
            is_dense = (i + 2 * j) % 3 == 0 and 1 < p <= LARGEST_DENSE_M
            yield (n, n, p), f"{'dense' if is_dense else 'dft'} {TYPES[(i + j) % len(TYPES)]}"


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for size, kind in itertools.islice(sizes(), 4 if effort.quick else None):
        chosen = [
            job for job in jobs.CORE if re.search(effort.pattern, jobs.name_of(job, size, kind))
        ]
        cases = [job(size, kind) for job in chosen]
        for case in cases:
            require_agreement(case.contenders, case.tolerance)
        fewer = effort._replace(rounds=(effort.rounds + 1) // 2)
        timed = best_times([case.contenders for case in cases], fewer)
        for job, times in zip(chosen, timed, strict=True):
            ours = times.pop("mprodx")
            record = {"job": job.__name__, "n": size[0], "p": size[2], "kind": kind}
            yield record | {"ratio": min(times.values()) / ours, "ms": 1e3 * ours}
