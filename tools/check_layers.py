"""Fails if an import points up the layers: python tools/check_layers.py [PACKAGE_FOLDER].

It reads Cython's cimports too, which import-linter does not.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the top down. Parts on one line may not import each other.
LAYERS = """
__main__
__init__ _cli torch jax
_capi
distributed imaging lowrank plot gallery _gradients _config
_solvers.factored
_solvers.axb _solvers.sylvester _solvers.least_squares
_solvers.auto
_solvers
_solvers.iterations
_iteration
_splittings
_factorizations
_inverses
_equations
_algebra
_operands
_transform _files _correction
_kernels.krylov _kernels.short
_kernels.stationary
_kernels.multifrontal _kernels.transform _kernels.lu _kernels.svd _kernels.sylvester _kernels.admm
_kernels.operands
_kernels.sparse
_kernels.dense
_kernels.core
_kernels _errors _validation _optional capi
_result
_types _tuning _costs _version _signals _caching
_system
"""
DEPTHS = {part: depth for depth, line in enumerate(LAYERS.split("\n")) for part in line.split()}
FROM = re.compile(r"^ *from +(\.+|mprodx\b\.?)([\w.]*) +c?import +(\([^)]*|.*)", re.M)
PLAIN = re.compile(r"^ *c?import +mprodx\b\.?([\w.]*)", re.M)


def part_of(path: list[str]) -> str | None:
    names = (".".join(path[:length]) for length in (2, 1))
    return next((name for name in names if name in DEPTHS), None)


def imports_of(text: str, folder: list[str]) -> Iterator[list[str]]:
    for start, module, names in FROM.findall(text):
        base = [] if start.startswith("mprodx") else folder[: len(folder) + 1 - len(start)]
        for name in re.findall(r"(\w+)(?: +as +\w+)?", names.split("#")[0]):
            yield [*base, *filter(None, module.split(".")), name]
    for module in PLAIN.findall(text):
        yield module.split(".")


def faults_in(package: Path) -> Iterator[str]:
    for file in sorted(package.rglob("*.p[xy]*")):
        if file.suffix not in (".py", ".pyi", ".pyx", ".pxd", ".pxi"):
            continue
        path = list(file.relative_to(package).with_suffix("").parts)
        if (own := part_of(path)) is None:
            yield f"{file}: it is in no layer"
            continue
        code = re.sub(r'""".*?"""|^#[^\n]*', "", file.read_text("utf-8"), flags=re.S | re.M)
        for other in {part_of(each) or "__init__" for each in imports_of(code, path[:-1])}:
            if other != own and DEPTHS[other] <= DEPTHS[own]:
                yield f"{file}: {own} imports {other}, which is not below it"


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[1] / "mprodx"
    sys.exit("\n".join(faults_in(folder)) or 0)
