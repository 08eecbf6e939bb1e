"""The check behind `make lint` that imports point down."""

import runpy
from pathlib import Path

import pytest

faults_in = runpy.run_path(str(Path(__file__).parents[1] / "tools/check_layers.py"))["faults_in"]


@pytest.mark.parametrize(
    ("file", "line", "fault"),
    [
        ("_operands/a.py", "from .._transform import Domain", None),
        ("_kernels/dense/a.pxi", "from ... import _tuning", None),
        ("_operands/a.py", "    from .._solvers.plan import Plan", "_operands imports _solvers"),
        ("_operands/a.py", "from .. import (\n    _tuning,\n    _algebra,\n)", "imports _algebra"),
        ("_kernels/core/a.pxd", "from ..dense.routines cimport gemm", "imports _kernels.dense"),
        ("_solvers/axb/a.py", "from ..sylvester import stein", "imports _solvers.sylvester"),
        ("_algebra/a.py", "import mprodx as mx", "imports __init__"),
        ("_new/a.py", "", "in no layer"),
    ],
)
def test_the_check(tmp_path, file, line, fault):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(line)
    found = list(faults_in(tmp_path))
    assert len(found) == (fault is not None)
    assert fault is None or fault in found[0]
