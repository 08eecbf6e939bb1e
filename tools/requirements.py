"""Prints what an extra of the installed mprodx needs: python tools/requirements.py EXTRA.

Asking pip for mprodx[EXTRA] could fetch a stranger's package of that name.
"""

import re
import sys
from collections.abc import Iterator
from importlib.metadata import requires


def requirements_of(extra: str) -> Iterator[str]:
    for line in requires("mprodx") or ():
        requirement, _, marker = line.partition(";")
        if re.fullmatch(rf"""\s*extra == ["']{extra}["']""", marker):
            if own := re.fullmatch(r"mprodx\[(.*)\]\s*", requirement):
                for name in own[1].split(","):
                    yield from requirements_of(name.strip())
            else:
                yield requirement.strip()


if __name__ == "__main__":
    print("\n".join(requirements_of(sys.argv[1])) or sys.exit(f"no extra named {sys.argv[1]}"))
