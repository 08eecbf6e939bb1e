import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scipy.sparse as sp
from numpy.testing import assert_allclose

import mprodx as mx
from mprodx._cli import main
from tests import reference as ref

A, B, C, X = mx.gallery.diagonally_dominant(4, 3, 5, M="dct")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("problem.npz", a=A, B=B, c=C, M="dct")


def run(line):
    return main(line.split())


COUNTED = {"rtol": 0, "maxiter": 2}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--method direct -M dft", {"method": "direct", "M": "dft"}),
        ("--method sor --alpha auto", {"method": mx.SOR("auto"), "alpha": "auto"}),
        ("--method jacobi --acceleration krylov", {"method": "jacobi", "acceleration": "krylov"}),
        ("--method jacobi --alpha 0.8 --beta 0.9", {"method": "jacobi", "alpha": 0.8, "beta": 0.9}),
        ("--method jacobi --atol 1e-3", {"method": "jacobi", "atol": 1e-3}),
        ("--method jacobi --preconditioner I+S", {"method": "jacobi", "preconditioner": "I+S"}),
        (
            "--method sor --omega 1.1 0.9 --stop step --rtol 1e-4",
            {"method": (mx.SOR(1.1), mx.SOR(0.9)), "stop": "step", "rtol": 1e-4},
        ),
        ("--method aor --omega 1 --kappa 0.5 0.7", {"method": (mx.AOR(1, 0.5), mx.AOR(1, 0.7))}),
        ("--method ssor", {"method": mx.SSOR("auto")}),
        ("--method ssor --omega 1.2 --rtol 0 --maxiter 2", {"method": mx.SSOR(1.2), **COUNTED}),
    ],
)
def test_each_flag_reaches_the_solver(flags, options, capsys):
    """Other options would leave other errors, far above this tolerance."""
    assert run(f"solve problem.npz -o x.npz {flags}") == 0
    options = {"M": "dct"} | options
    with np.load("x.npz") as stored:
        assert_allclose(stored["X"], mx.solve(A, B, C, **options), rtol=0, atol=1e-14)
        residual = mx.residual(A, B, C, stored["X"], M=options["M"])
    assert printed_residual(capsys) == pytest.approx(residual, rel=0.01, abs=1e-15)


def printed_residual(capsys):
    return float(capsys.readouterr().out.split("residual ")[1].split(",")[0])


def test_progress(capsys):
    assert run("solve problem.npz -o x.npz --method jacobi --progress") == 0
    assert "100%" in capsys.readouterr().err


def test_generalized_equations(capsys):
    A2, B2, E, _ = mx.gallery.positive_definite(4, 3, 5, M="dct")
    for name, tensor in zip("abcde", (A, B, A2, B2, E), strict=True):
        np.save(name, tensor)
    np.savez("five.npz", A=A, B=B, C=A2, D=B2, E=E)
    for files in "five.npz", "a.npy b.npy c.npy d.npy e.npy":
        assert run(f"solve {files} -o x.npy -M dct --equation generalized-sylvester") == 0
        assert_allclose(np.load("x.npy"), ref.solve_kronecker([(A, B), (A2, B2)], E, "dct"))
        assert printed_residual(capsys) < 1e-14
    np.savez("three.npz", A=A, C=A2, E=A2)
    for equation, options in ("generalized-lyapunov", {"E": A2}), ("lyapunov", {}):
        assert run(f"solve three.npz -o x.npy -M dct --equation {equation}") == 0
        assert_allclose(np.load("x.npy"), mx.solve_lyapunov(A, A2, M="dct", **options))
    np.savez("singular.npz", A=A, B=B, C=A, D=-B, E=E)
    assert run("solve singular.npz -o x.npy --equation generalized-sylvester") == 1


def test_check_of_a_sylvester_iteration(capsys):
    assert run("check problem.npz --equation sylvester --method ssor --omega 1.1") == 0
    expected = mx.SylvesterSolver(A, B, M="dct", method=mx.SSOR(1.1)).check()
    assert capsys.readouterr().out == f"{expected}\n"
    assert run("check problem.npz --equation sylvester --preconditioner I+S") == 2
    np.save("a.npy", A)
    assert run("check a.npy -M dct --equation lyapunov") == 0


def test_a_file_for_each_operand():
    a, b, x = np.array([[4, 1], [0, 3]]), np.array([[2, 1j], [1, 5]]), np.array([[1, 2], [3, 4]])
    scipy.io.mmwrite("a.mtx", scipy.sparse.coo_matrix(a))
    scipy.io.mmwrite("b.mtx", b)
    np.save("c.npy", a @ x @ b)
    assert run("solve a.mtx b.mtx c.npy -o x.npy") == 0
    assert_allclose(np.load("x.npy"), x)
    assert run("solve a.mtx none c.npy -o x.npy") == 0
    assert_allclose(np.load("x.npy"), x @ b)


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("problem.npz --method jacobi --alpha 3", 1, "diverged"),
        ("singular.npz", 1, "A is singular"),
        ("absent.npz", 2, "absent.npz: No such file"),
        ("partial.npz", 2, "no variable C; it has A, B"),
        ("pickled.npz", 2, "pickled"),
        ("problem.npz -M fft", 2, "M is 'fft'"),
        ("problem.npz --alpha 0.5", 2, "alpha is given"),
        ("problem.npz --method jacobi --omega 1", 2, "--omega is given"),
        ("problem.npz --method aor --omega 1", 2, "needs --kappa"),
        ("problem.npz --equation stein --rtol 1", 2, "--rtol is given"),
        ("problem.npz --frobnicate", 2, "unrecognized"),
        ("problem.npz problem.npz --equation stein", 2, "got 2 files"),
        ("problem.npz -o x.doc", 2, "extensions"),
        ("problem.npz -o x.csv", 2, "holds one matrix"),
        ("problem.npz -o problem.npz", 2, "also an input"),
        ("absent.npz -o nowhere/x.npy", 2, f"{Path('nowhere/x.npy')}: cannot write"),
    ],
)
def test_a_failure_is_one_line_and_loses_nothing(line, status, message, capsys):
    np.savez("singular.npz", A=0 * A, B=B, C=C)
    np.savez("partial.npz", A=A, B=B)
    np.savez("pickled.npz", A=A.astype(object), B=B, C=C)
    Path("x.npy").write_text("earlier")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert run(f"solve -o x.npy {line}") == status
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("sylvester", mx.solve_sylvester(A, B, C, M="dct")),
        ("sylvester --method sor --omega 0.9", mx.solve_sylvester(A, B, C, M="dct")),
        ("sylvester --method ssor --acceleration krylov", mx.solve_sylvester(A, B, C, M="dct")),
        ("sylvester --method doubling", mx.solve_sylvester(A, B, C, M="dct", method="direct")),
        ("stein", mx.solve_stein(A, B, C, M="dct")),
        ("lstsq", X),
        ("tikhonov --lam 2 --mu 0", mx.tikhonov(A, B, C, 2, 0, M="dct")),
    ],
)
def test_other_equations(options, expected):
    assert run(f"solve problem.npz -o x.npy --equation {options}") == 0
    assert_allclose(np.load("x.npy"), expected, atol=1e-8)


def test_lyapunov_needs_no_b(capsys):
    np.savez("two.npz", A=A, C=A)
    assert run("solve two.npz -o x.npy -M dct --equation lyapunov") == 0
    assert printed_residual(capsys) < 1e-14


def test_check(capsys):
    np.savez("sides.npz", A=A, B=B)
    assert run("check sides.npz -M dct --preconditioner I+S") == 0
    assert "converges" in capsys.readouterr().out
    assert run("check problem.npz --method jacobi --alpha 3") == 1
    assert "does not converge" in capsys.readouterr().out


def test_demo(capsys):
    assert run("demo --size 12") == 0
    rows = capsys.readouterr().out.splitlines()[4:]
    assert len(rows) >= 7
    assert all(float(row.split()[-1]) <= 1e-10 for row in rows)


def test_info_as_a_module():
    command = [sys.executable, "-m", "mprodx", "info"]
    package = Path(mx.__file__).parents[1]
    assert "kernel" in subprocess.check_output(command, cwd=package, text=True)


def test_an_unbuilt_checkout_says_how_to_build():
    shutil.copytree(
        Path(mx.__file__).parent, "mprodx", ignore=shutil.ignore_patterns("*.so", "*.pyd")
    )
    # Without site, an editable install cannot lend its compiled modules.
    libraries = str(Path(np.__file__).parents[1])
    code = f"import sys; sys.path.append({libraries!r}); import mprodx"
    done = subprocess.run([sys.executable, "-S", "-c", code], capture_output=True, text=True)
    assert "Run `make`" in done.stderr


def test_real_matrices(data, sparse_matrix, rng):
    files = [data / "matrices" / f"{name}.mtx" for name in ("jpwh_991", "gr_30_30")]
    a, b = (sparse_matrix(file.stem).tocsr() for file in files)
    c = a @ rng.standard_normal((991, 900)) @ b
    np.save("c.npy", c)
    options = ["c.npy", "-o", "x.npy", "--method", "sor", "--omega", "1.7", "1.8"]
    assert main(["solve", *map(str, files), *options]) == 0
    assert np.linalg.norm(c - a @ np.load("x.npy") @ b) <= 1e-10 * np.linalg.norm(c)


def test_the_transforms_file_is_not_overwritten(capsys):
    np.save("M.npy", np.eye(5))
    assert run("solve problem.npz -M M.npy -o M.npy") == 2
    assert "also an input" in capsys.readouterr().err
    assert_allclose(np.load("M.npy"), np.eye(5))


@pytest.mark.filterwarnings("default:workspace.mat")
def test_a_stray_size_that_is_taken_for_the_transform(capsys):
    scipy.io.savemat("workspace.mat", {"A": np.eye(3), "B": np.eye(3), "C": np.eye(3), "M": 3})
    assert run("solve workspace.mat -o x.npy") == 0
    assert "warning: workspace.mat has the number 3 as M" in capsys.readouterr().err
    assert run("solve workspace.mat -o x.npy -M identity") == 0
    assert not capsys.readouterr().err
    assert_allclose(np.load("x.npy"), np.eye(3))


@pytest.mark.parametrize("name", ["a.mtx", "a.mat"])
def test_files_stay_sparse(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    A = sp.identity(300_000, format="csc") * 2  # 720 GB if dense
    scipy.io.mmwrite(name, A) if name == "a.mtx" else scipy.io.savemat(name, {"A": A})
    np.save("c.npy", np.ones((300_000, 1)))
    assert main(f"solve {name} none c.npy -o x.npy --method jacobi".split()) == 0
    assert_allclose(np.load("x.npy"), 0.5)
    assert main(f"solve {name} none c.npy -o x.npy --equation lstsq".split()) == 0
    assert_allclose(np.load("x.npy"), 0.5)
    assert main(f"solve {name} {name} c.npy -o x.npy --equation stein".split()) == 2
    assert "A needs to be dense here" in capsys.readouterr().err


def test_explain_and_multigrid(capsys):
    K = mx.gallery.laplacian((20, 20, 20), 1).slices()[0]
    scipy.io.mmwrite("a.mtx", K)
    np.save("c.npy", np.ones((8000, 1)))
    for flags in "--method ssor --acceleration multigrid", "--explain":
        assert run(f"solve a.mtx none c.npy -o x.npy {flags}") == 0
        assert_allclose(K @ np.load("x.npy"), 1, 1e-8)
    assert "A: conjugate gradients with SSOR, since" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flag", "is_terminal", "is_shown"),
    [
        ("", True, True),
        ("", False, False),
        ("--no-progress", True, False),
        ("--progress", False, True),
    ],
)
def test_progress_shows_on_a_terminal(capsys, monkeypatch, flag, is_terminal, is_shown):
    monkeypatch.setattr("mprodx._cli.shared._SECONDS_BEFORE_PROGRESS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    assert run(f"solve problem.npz -o x.npy {flag}") == 0
    assert ("100%" in capsys.readouterr().err) == is_shown
