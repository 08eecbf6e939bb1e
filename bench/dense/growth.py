"""How time and memory grow with ten times the slices."""

from collections.abc import Iterator
from typing import Any

from ..memory import peak_allocated
from ..timing import Effort, best_times
from . import jobs


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    n, p = (6, 4) if effort.quick else (100, 100)
    for job in jobs.CORE:
        calls = [job((n, n, count), "dft").contenders["mprodx"] for count in (p, 10 * p)]
        few, many = (
            times["mprodx"] for times in best_times([{"mprodx": call} for call in calls], effort)
        )
        small, large = map(peak_allocated, calls)
        name = jobs.name_of(job, (n, n, p), "dft")
        yield {"name": name, "time at 10×": many / few, "memory at 10×": large / small}
