"""Time mprodx against its peers, and print each ratio beside its target."""

import argparse
import re

import mprodx as mx

from .rows import ROWS, TOLD
from .timing import best_times, require_agreement


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="run the rows that match this")
    parser.add_argument("--rounds", type=int, default=5, help="turns for each contender")
    arguments = parser.parse_args()
    mx.show_config()
    for row in ROWS:
        if re.search(arguments.pattern, row.name):
            case = row.make(row.size, row.kind)
            require_agreement(case.contenders, case.tolerance)
            times = best_times(case.contenders, arguments.rounds)
            listed = ", ".join(f"{name} {1e3 * time:.4g}" for name, time in times.items())
            ours = times.pop("mprodx")
            told = [times.pop(name) for name in list(times) if name.endswith(TOLD)]
            ratios = f"{min(times.values()) / ours:5.2f}x (target {row.target:g})"
            ratios += f", told {min(told) / ours:.2f}x" if told else ""
            print(f"{row.name:<34}{ratios:<34}ms: {listed}", flush=True)


if __name__ == "__main__":
    main()
