"""How time and memory grow with ten times the slices, and with ten times the unknowns."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from ...timing import Effort
from .compare import measure, python_for, save
from .problems import elasticity_2d, periodic_heat


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    if effort.quick:
        return
    heat = [save(f"periodic_heat.{p}", partial(periodic_heat, 0.5, p)) for p in (32, 320)]
    plates = [save(f"elasticity_2d.{size}", partial(elasticity_2d, size)) for size in (0.49, 4.9)]
    for name, contender, paths in (
        ("periodic heat, 40,000 unknowns, 32 to 320 slices", "mprodx", heat),
        ("2-D elasticity, 100,000 to 1,000,000 unknowns", "mprodx", plates),
        ("the same, by CHOLMOD", "cholmod", plates),
    ):
        if not python_for(contender).exists():
            yield {"name": f"{name}: it is not installed"}
            continue
        small, large = (measure(contender, path, 300) for path in paths)
        assert small and large
        times = {"time at 10×": large["seconds"] / small["seconds"], "ms": 1e3 * large["seconds"]}
        yield {"name": name, **times, "MB before": small["megabytes"], "MB": large["megabytes"]}
