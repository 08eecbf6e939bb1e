"""Time mprodx against its peers. Prints the results, and writes them as JSON and as figures."""

import argparse
import contextlib
import io
import json
import os
import sys
from importlib import import_module
from pathlib import Path

import mprodx as mx

from .report import figures
from .timing import Effort, dgemm_rate

PARTS = {
    "table": "table",
    "growth": "dense.growth",
    "sweep": "dense.sweep",
    "steps": "dense.steps",
    "assembled": "sparse.assembled.compare",
    "assembled_growth": "sparse.assembled.growth",
    "sparse": "sparse.grids",
    "sparse_growth": "sparse.growth",
    "sparse_sweeps": "sparse.sweeps",
    "matrices": "sparse.matrices",
    "automatic": "sparse.automatic",
    "equations": "sparse.equations",
    "deblurring": "applications.deblurring",
    "light": "applications.light",
    "gaps": "applications.gaps",
    "compression": "applications.compression",
    "busy": "dense.busy",
    "embedding": "applications.embedding",
    "cluster": "applications.cluster",
}
# Every library is held to AVX2, as on a processor that has no more.
AVX2 = {
    "MPRODX_KERNEL": "avx2",
    "OPENBLAS_CORETYPE": "Haswell",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
}


def shown(value: object) -> str:
    if isinstance(value, dict):
        return f"({', '.join(f'{name} {shown(item)}' for name, item in value.items())})"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run the rows that match this")
    parser.add_argument(
        "--parts",
        nargs="+",
        choices=PARTS,
        help="run these, and keep all other results (default: all; with a pattern, table)",
    )
    parser.add_argument("--rounds", type=int, default=5, help="turns for each contender")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: finds errors only")
    parser.add_argument("--avx2", action="store_true", help="hold all contenders to AVX2")
    parser.add_argument("--output", type=Path, default=Path("build/bench"), help="a folder")
    arguments = parser.parse_args()
    if arguments.avx2 and not AVX2.items() <= os.environ.items():
        os.execve(sys.executable, [sys.executable, "-m", "bench", *sys.argv[1:]], os.environ | AVX2)

    effort = Effort(arguments.pattern, 1 if arguments.quick else arguments.rounds, arguments.quick)
    with contextlib.redirect_stdout(io.StringIO()) as config:
        mx.show_config()
    print(f"{config.getvalue()}dgemm    {dgemm_rate(effort.quick) / 1e9:.0f} GFLOP/s")
    file = arguments.output / "results.json"
    results = json.loads(file.read_text("utf-8")) if arguments.parts and file.exists() else {}
    results |= {"config": config.getvalue().splitlines(), "dgemm": dgemm_rate(effort.quick)}
    arguments.output.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts or (["table"] if arguments.pattern else PARTS):
        earlier, results[part] = results.get(part, []), []
        for record in import_module(f"bench.{PARTS[part]}").run(effort):
            print(part, shown(record)[1:-1], flush=True)
            results[part].append(record)
        if arguments.pattern and part in ("table", "assembled", "automatic", "equations", "gaps"):
            results[part] = [*{row["name"]: row for row in earlier + results[part]}.values()]
        file.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", "utf-8")
    figures.draw(results, arguments.output)


if __name__ == "__main__":
    main()
