"""What libmprodx costs a C program: to start, and for a call against the same one from Python."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import mprodx as mx

from ..timing import Effort, best_times


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    flags = subprocess.check_output(
        [sys.executable, "-m", "mprodx", "config", "--cflags", "--libs"]
    )
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "caller"), Path(__file__).with_name("caller.c")
        subprocess.run(["cc", "-O2", source, "-o", program, *flags.decode().split()], check=True)
        importing = partial(subprocess.run, [sys.executable, "-c", "import mprodx"], check=True)
        starting = partial(subprocess.run, [program], check=True)
        (times,) = best_times([{"C": starting, "Python": importing}], effort)
        yield {"name": "a process that only starts"} | {key: 1e3 * x for key, x in times.items()}
        for n in (3,) if effort.quick else (3, 20, 100):
            tensors = mx.gallery.diagonally_dominant(n, n, n)[:3]
            (times,) = best_times([{"Python": partial(mx.solve, *tensors)}], effort)
            output = subprocess.check_output([program, str(n)], input=np.array(tensors).tobytes())
            rows, columns, plan = map(float, output.split())
            from_c = {"C": rows, "C, column-major": columns, "C, with a plan": plan}
            yield {"name": f"`solve`, {n}×{n}×{n}", "Python": 1e3 * times["Python"]} | from_c
