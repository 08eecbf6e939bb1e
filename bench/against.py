"""Time this checkout against another, built one, on the table's rows and the sparse grids.

Each has a process of its own, and they take turns. A ratio above 1 means that this one is faster.
"""

import argparse
import multiprocessing
import re
import sys
from functools import partial
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path

from .timing import Effort, best_times


def serve(checkout: Path, pipe: Connection) -> None:
    """Lists the rows. Then, for each name that it is sent, takes one turn and sends the time."""
    sys.path.insert(0, str(checkout))
    assert Path(import_module("mprodx").__file__).is_relative_to(checkout)
    from . import table
    from .dense import jobs
    from .sparse import grids

    rows = {jobs.name_of(*row[:3]): row[:3] for row in table.TARGETS}
    sparse_rows = {row.title: row for row in grids.ROWS}
    pipe.send([*rows, *sparse_rows])
    current = None
    while name := pipe.recv():
        if name != current and name in rows:
            job, size, kind = rows[name]
            ours = {"mprodx": job(size, kind).contenders["mprodx"]}
        elif name != current:
            ours = {"mprodx": partial(grids.solve, *grids.problem_of(sparse_rows[name]))}
        current = name
        pipe.send(best_times([ours], Effort("", 1, False))[0]["mprodx"])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.against", description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout's folder")
    parser.add_argument("pattern", nargs="?", default="", help="run the rows that match this")
    parser.add_argument("--rounds", type=int, default=9, help="turns for each")
    arguments = parser.parse_args()
    context, pipes = multiprocessing.get_context("spawn"), []
    for checkout in Path(__file__).parents[1], arguments.other.resolve():
        near, far = context.Pipe()
        context.Process(target=serve, args=(checkout, far), daemon=True).start()
        far.close()
        pipes.append(near)
    names, _ = (pipe.recv() for pipe in pipes)

    def turn(pipe: Connection, name: str) -> float:
        pipe.send(name)
        return pipe.recv()

    for name in filter(re.compile(arguments.pattern).search, names):
        rounds = [[turn(pipe, name) for pipe in pipes] for _ in range(arguments.rounds)]
        this, other = map(min, zip(*rounds, strict=True))
        print(
            f"{name:<44}{1e3 * this:10.3f} ms{1e3 * other:10.3f} ms{other / this:7.2f}", flush=True
        )
    for pipe in pipes:
        pipe.send(None)


if __name__ == "__main__":
    main()
