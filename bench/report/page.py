"""The manual's tables, from ``bench/results.json``."""

import json
import re
import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[2]
PAGES = ROOT / "README.md", ROOT / "docs/benchmarks.md", ROOT / "docs/deblurring.md"
REGION = re.compile(r"(<!-- results: ([\w ]+) -->\n).*?(<!-- end -->)", re.S)
DENSE_JOBS = {
    "gauss-seidel": "Gauss-Seidel",
    "direct": "direct solve",
    "product": "product",
    "sylvester": "Sylvester",
    "deblurring": "deblurring",
    "total-variation": "deblurring by total variation",
    "solve-and-gradients": "solve and its gradients",
}
LOW_RANK_JOBS = {
    "robust-pca": "robust PCA",
    "completion": "completion",
    "svt": "`svt`",
    "svd": "`svd`",
}
OPTIONS = {
    "step-rule": '`stop="step"`',
    "automatic": "automatic α and β",
    "fallback": 'Sylvester, `"auto"`',
    "single-precision": "float32",
    "two-threads": "two threads",
    "in-place": "`out=`",
}
JOBS = DENSE_JOBS | LOW_RANK_JOBS | OPTIONS
HEADLINES = (
    "periodic_vibration",
    "periodic_heat",
    "helmholtz",
    "stokes",
    "elasticity_2d",
    "poisson_triangles",
    "poisson_hexahedra",
    "bcsstk13",
    "sylvester 100x100x32 stable",
    "gauss-seidel 8x8x8192 dft",
    "gauss-seidel 100x100x100 dft",
    "direct 100x100x100 dense",
    "robust-pca 100x100x100 planted",
)
Record = dict[str, Any]


def label(name: str) -> str:
    job, *rest = name.split()
    if job not in JOBS:
        return f"sparse: `{name}`"
    size, kind = rest
    kind = {"dft": "DFT", "dct": "DCT", "dense": "dense M", "raw": "a bare matrix M"}.get(
        kind, kind.replace("-", " ")
    )
    return f"{JOBS[job]}, {size.replace('x', '×')}, {kind}"


def of_jobs(records: list[Record], jobs: Iterable[str]) -> list[Record]:
    return [record for record in records if record["name"].split()[0] in jobs]


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def _table(records: Iterable[Record], columns: dict[str, str]) -> str:
    """`columns` maps a record's key to its heading."""
    rows = [[_cell(record.get(key, "")) for key in columns] for record in records]
    lines = [list(columns.values()), len(columns) * ["---"], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _labelled(records: list[Record]) -> list[Record]:
    return [record | {"name": label(record["name"])} for record in records]


def _to_one_decimal(records: list[Record]) -> list[Record]:
    return [
        {key: x if isinstance(x, str) else f"{x:.1f}" for key, x in row.items()} for row in records
    ]


def _sweep_summary(records: list[Record]) -> list[Record]:
    summary = []
    for job in dict.fromkeys(record["job"] for record in records):
        ratios = [record["ratio"] for record in records if record["job"] == job]
        summary.append(
            {
                "job": DENSE_JOBS[job.replace("_", "-")],
                "median": statistics.median(ratios),
                "lowest": min(ratios),
                "lost": f"{sum(ratio < 1 for ratio in ratios)} of {len(ratios)}",
            }
        )
    return summary


def tables(results: dict[str, Any]) -> dict[str, str]:
    race = {"name": "job", "ratio": "ratio", "fastest peer": "fastest peer"}
    timed = race | {"ms": "our ms"}
    named = {record["name"]: record for record in results["assembled"] + results["table"]}
    growth = {"time at 10×": "time", "memory at 10×": "memory"}
    own = ("threads against one", "a step, in SciPy's products", "time when idle", "time when busy")
    sweeps, busy = ({key: key for key in keys} for keys in (own[:2], own[2:]))
    return {
        "headlines": _table(
            _labelled([named[name] for name in HEADLINES]), race | {"ratio": "times as fast"}
        ),
        "assembled": _table(
            results["assembled"],
            {"name": "problem", "unknowns": "unknowns"}
            | {key: x for key, x in timed.items() if key != "name"}
            | {"MB": "our MB", "leanest direct MB": "leanest direct peer's MB"},
        ),
        "assembled growth": _table(
            results["assembled_growth"],
            {"name": "problem", "time at 10×": "time", "MB before": "MB before", "MB": "MB after"},
        ),
        "equations": _table(
            results["equations"], timed | {"columns": "columns: ours / its", "MB": "our MB"}
        ),
        "sparse": _table(results["sparse"], timed | {"name": "A"}),
        "matrices": _table(results["matrices"], timed | {"name": "matrix"}),
        "automatic": _table(
            results["automatic"],
            {"name": "problem", "ratio": "time over the best", "best": "best", "ms": "our ms"},
        ),
        "sparse growth": _table(
            results["sparse_growth"],
            {"name": "grid", **growth, "MB": "our MB", "PyAMG's MB": "PyAMG's MB"},
        ),
        "sparse sweeps": _table(results["sparse_sweeps"], {"name": "splitting", **sweeps}),
        "dense": _table(
            _labelled(of_jobs(results["table"], DENSE_JOBS)),
            timed | {"peak MB": "peak MB", "share of dgemm": "share of dgemm"},
        ),
        "low rank": _table(_labelled(of_jobs(results["table"], LOW_RANK_JOBS)), timed),
        "options": _table(
            _labelled(of_jobs(results["table"], OPTIONS)),
            race | {"name": "option", "fastest peer": "against"},
        ),
        "growth": _table(_labelled(results["growth"]), {"name": "job", **growth}),
        "sweep": _table(
            _sweep_summary(results["sweep"]),
            {"job": "job", "median": "median", "lowest": "lowest", "lost": "sizes lost"},
        ),
        "embedding": _table(
            results["embedding"],
            {"name": "job"}
            | {key: key for key in ("Python", "C", "C, column-major", "C, with a plan")},
        ),
        "deblurring": _table(
            _to_one_decimal(results["deblurring"]),
            {"name": "blur", "blurred": "blurred", "wiener": "`wiener`"}
            | {method: f'`"{method}"`' for method in ("smooth", "tv")},
        ),
        "light": _table(
            _to_one_decimal(results["light"]),
            {"name": "photograph", "blurred": "blurred"}
            | {x + y: f'`"{x}"`{y}' for x in ("smooth", "tv") for y in ("", " in light")},
        ),
        "gaps": _table(
            _to_one_decimal(results["gaps"]),
            {"name": "gaps", "impute": "`impute`", "complete": "`complete`"}
            | {"hindsight": "hindsight", "by": "by", "times complete's": "time over `complete`'s"},
        ),
        "compression": _table(
            results["compression"],
            {"name": "data, error", "raw": "raw", "auto": '`M="auto"`', "SZ3": "SZ3"}
            | {"HOSVD": "HOSVD in float32", "dft": '`M="dft"`', "s": "our seconds"},
        ),
        "busy": _table(results["busy"], {"name": "job", **busy}),
    }


def stored_results() -> dict[str, Any]:
    return json.loads((ROOT / "bench/results.json").read_text("utf-8"))


def filled(page: Path) -> str:
    texts = tables(stored_results())
    return REGION.sub(
        lambda found: f"{found[1]}\n{texts[found[2]]}\n{found[3]}", page.read_text("utf-8")
    )
