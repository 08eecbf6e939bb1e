"""``mx.solve`` on assembled problems and public matrices, beside CHOLMOD, MUMPS, PARDISO and PETSc.

`install-peers`, in this folder, installs those. Each contender runs in a process of its own.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from ...timing import DATA, Effort
from .problems import PROBLEMS

PEERS = Path(os.environ.get("SPARSE_PEERS") or Path(tempfile.gettempdir(), "mprodx-peers"))
DIRECT = {"cholmod": "CHOLMOD", "pardiso": "PARDISO", "mumps": "MUMPS", "superlu": "SuperLU"}
ITERATIVE = {
    "petsc_icc/2": "PETSc ICC",
    "petsc_icc": "PETSc ICC, one rank",
    "petsc_jacobi/2": "PETSc Jacobi",
    "scipy_cg": "SciPy CG",
    "hypre/2": "hypre",
    "hypre": "hypre, one rank",
}
FILLS_UP = {"network", "poisson_tetrahedra", "poisson_hexahedra"}  # no direct method comes near
FILES = "bcsstk13", "bayer10", "adder_dcop_05", "young1c"


def save(name: str, make: Callable[[], list[Any]], is_consistent: bool = False) -> Path:
    """The slices on one pattern, and one column: standard normal, or A times such a column."""
    if (path := PEERS / "problems" / f"{name}.npz").exists():
        return path
    slices = [sp.csr_array(A, dtype=np.result_type(A.dtype, float)) for A in make()]
    n = slices[0].shape[0]
    is_symmetric = all(abs(A - A.T).max() <= 1e-13 * abs(A).max() for A in slices)
    is_positive = len(slices) == 1 and slices[0].dtype == float and slices[0].diagonal().min() > 0
    kind = "general" if not is_symmetric else "definite" if is_positive else "symmetric"
    diagonal = sp.eye(n) * is_symmetric  # PARDISO wants a symmetric matrix's diagonal stored
    pattern = sp.csr_array(sum(abs(A) for A in slices) + diagonal).sorted_indices()
    rows = np.repeat(np.arange(n), np.diff(pattern.indptr))
    data = np.stack([np.asarray(A[rows, pattern.indices]).ravel() for A in slices])
    C = np.random.default_rng(0).standard_normal((n, 1, len(slices)))
    C = (slices[0] @ C[:, 0])[:, None] if is_consistent else C
    path.parent.mkdir(parents=True, exist_ok=True)
    indices, indptr = pattern.indices.astype(np.int32), pattern.indptr.astype(np.int32)
    np.savez(path, data=data, indices=indices, indptr=indptr, C=C, kind=kind)
    return path


def python_for(contender: str) -> Path:
    home = PEERS / ("petsc" if contender.startswith(("petsc", "hypre")) else "direct")
    is_here = contender in ("mprodx", "superlu", "scipy_cg")
    return Path(sys.executable) if is_here else home / "bin/python"


def measure(contender: str, path: Path, seconds: int) -> dict[str, float] | None:
    """A contender's figures, or None if it fails, is late, or is far from the tolerance."""
    name, _, ranks = contender.partition("/")
    command = [python_for(name), "-B", Path(__file__).with_name("contenders.py"), name, path]
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS_")}
    environment["UCX_TLS"] = "self,sm"  # MPI talks through shared memory only
    if ranks:
        mpiexec = python_for(name).with_name("mpiexec")
        command = [mpiexec, "-hosts", "127.0.0.1", "-iface", "lo", "-n", ranks, *command]
        environment["OMP_NUM_THREADS"] = environment["OPENBLAS_NUM_THREADS"] = "1"
    done = subprocess.run(["timeout", str(seconds), *command], env=environment, capture_output=True)
    figures = json.loads(done.stdout.splitlines()[-1]) if done.returncode == 0 else None
    return figures if figures and figures["residual"] < 1e-7 else None


def compare(name: str, path: Path, quick: bool) -> dict[str, Any]:
    is_definite, unknowns = (saved := np.load(path))["kind"] == "definite", saved["C"].size
    names = (
        {}
        if name in FILLS_UP
        else {k: x for k, x in DIRECT.items() if is_definite or k != "cholmod"}
    )
    names |= ITERATIVE if is_definite else {}
    missing = [key for key in names if not python_for(key).exists()]
    peers, patience = {}, 60
    for contender in [key for key in names if key not in missing][: 1 if quick else None]:
        if figures := measure(contender, path, patience):
            peers[contender] = figures
            patience = min(patience, round(3 + 5 * figures["seconds"]))
    ours = measure("mprodx", path, 120)
    assert ours and peers, "mx.solve failed" if peers else "no peer succeeded"
    reachable = 10 * min(each["residual"] for each in peers.values())
    assert ours["residual"] < max(1.01e-10, reachable), f"a residual of {ours['residual']:.1e}"
    fastest = min(peers, key=lambda key: peers[key]["seconds"])
    return {
        "name": name,
        "unknowns": f"{unknowns:,}",
        "ratio": peers[fastest]["seconds"] / ours["seconds"],
        "fastest peer": names[fastest],
        "ms": 1e3 * ours["seconds"],
        "MB": ours["megabytes"],
        "leanest direct MB": min((peers[k]["megabytes"] for k in DIRECT if k in peers), default=""),
        "missing peers": ", ".join(names[key] for key in missing),
    }


def run(effort: Effort) -> Iterator[dict[str, Any]]:
    size, suffix = (0.002, ".quick") if effort.quick else (1, "")
    for name, make in PROBLEMS.items():
        if re.search(effort.pattern, name):
            yield compare(name, save(name + suffix, partial(make, size)), effort.quick)
    for name in () if effort.quick else FILES:
        if (file := DATA / f"matrices/{name}.mtx").exists() and re.search(effort.pattern, name):
            yield compare(name, save(name, lambda file=file: [scipy.io.mmread(file)], True), False)
