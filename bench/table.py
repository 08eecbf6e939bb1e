"""The table of targets."""

import re
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

from .applications import lowrank
from .applications.gradients import solve_and_gradients
from .applications.total_variation import total_variation
from .dense import jobs
from .dense.sylvester import fallback, sylvester
from .memory import peak_allocated
from .timing import Effort, best_times, dgemm_rate, require_agreement

CUBE = (100, 100, 100)
TARGETS = [
    (jobs.gauss_seidel, (4, 4, 32768), "dft", 7),
    (jobs.gauss_seidel, (8, 8, 8192), "dft", 4.5),
    (jobs.gauss_seidel, (32, 32, 512), "dft", 3),
    (jobs.gauss_seidel, CUBE, "dense", 2),
    (jobs.gauss_seidel, CUBE, "dft", 2),
    (jobs.gauss_seidel, (200, 200, 200), "dense", 1.5),
    (jobs.direct, (4, 4, 32768), "dft", 3.2),
    (jobs.direct, (8, 8, 8192), "dft", 3.2),
    (jobs.direct, CUBE, "dense", 2.4),
    (jobs.direct, (200, 200, 200), "dense", 1.9),
    (jobs.product, CUBE, "dense", 1.5),
    (jobs.product, CUBE, "dft", 1.7),
    *((job, (24, 24, 2), "dense", 1) for job in (jobs.direct, jobs.product)),
    *((jobs.product, size, "raw", None) for size in [(24, 24, 2), (8, 8, 257)]),
    (jobs.in_place, (200, 200, 200), "dft", None),
    *(
        (job, size, "dft", 1)
        for size in [(1000, 1000, 3), (1000, 4, 8), (3, 3, 2)]
        for job in (jobs.gauss_seidel, jobs.direct, jobs.product)
    ),
    (sylvester, (100, 100, 32), "stable", 4),
    (sylvester, (500, 500, 2), "stable", 3),
    (sylvester, (100, 100, 32), "unstable", 1),
    (sylvester, (2000, 1, 1), "triangular", 2),
    (fallback, (100, 100, 32), "unstable", 0.83),
    (jobs.step_rule, CUBE, "dense", 0.67),
    (jobs.step_rule, (8, 8, 8192), "dft", 0.67),
    (lowrank.robust_pca, CUBE, "planted", 12),
    (lowrank.completion, CUBE, "planted", 12),
    (lowrank.completion, (512, 512, 3), "photograph", 2),
    (lowrank.svt, CUBE, "dft", 1.5),
    (lowrank.svt, (8, 8, 8192), "dft", 3),
    (lowrank.svd, CUBE, "dft", 1.5),
    (lowrank.svd, CUBE, "dense", 1.5),
    (lowrank.svd, (8, 8, 8192), "dft", 3),
    (jobs.deblurring, (3000, 4000, 3), "float32", 2),
    (total_variation, (464, 464, 3), "same-PSNR", 2),
    (total_variation, (464, 464, 3), "default", None),
    *((solve_and_gradients, CUBE, kind, 1.5) for kind in ("dft", "dense") if find_spec("torch")),
    (jobs.automatic, CUBE, "dense", 0.8),
    (jobs.single_precision, CUBE, "dense", 1.7),
    (jobs.two_threads, CUBE, "dense", 1.8),
]


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    for job, size, kind, target in TARGETS:
        name = jobs.name_of(job, size, kind)
        if not re.search(effort.pattern, name):
            continue
        small = (512, 512, 3) if job is jobs.deblurring else tuple(map(min, size, (27, 27, 3)))
        small = (64, 64, 3) if job is total_variation else small
        case = job(small if effort.quick else size, kind)
        require_agreement(case.contenders, case.tolerance)
        (times,) = best_times([case.contenders], effort)
        ours = times.pop("mprodx")
        ratios = {peer: seconds / ours for peer, seconds in times.items()}
        record = {
            "name": name,
            "ratio": min(ratios.values()),
            "fastest peer": min(ratios, key=ratios.__getitem__),
            "target": target,
            "ms": 1e3 * ours,
            "peak MB": peak_allocated(case.contenders["mprodx"]) / 1e6,
        }
        if case.flops:
            record["share of dgemm"] = case.flops / ours / dgemm_rate(effort.quick)
        yield record | {"ratios": ratios}
