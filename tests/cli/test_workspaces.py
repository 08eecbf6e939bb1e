"""Sparse tensors in files, workspaces with other things in them, and ways to name a problem."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx._cli import main
from mprodx._files.arrays import read_array

A, B, C = np.array([[4.0, 1], [1, 3]]), np.array([[2.0]]), np.array([[10.0], [8]])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("p.npz", A=A, B=B, C=C)


def run(line):
    return main(line.split())


def solved(line):
    assert run(f"solve {line} -o x.npy") == 0
    return np.load("x.npy")


def test_ways_to_give_one_side():
    scipy.io.mmwrite("a.mtx", A)
    sp.save_npz("a.npz", sp.csc_matrix(A))
    np.save("c.npy", C.ravel())
    np.savez("one.npz", A=A, C=C.ravel())
    scipy.io.savemat("one.mat", {"A": A, "C": C.ravel(), "m": 3, "n": 2})
    scipy.io.savemat("suite.mat", {"Problem": {"title": "t", "A": sp.csc_matrix(A), "b": C}})
    np.savetxt("ascii.mat", A)
    Path("misnamed.dat").write_bytes(Path("a.npz").read_bytes())
    for line in "a.mtx c.npy", "a.npz c.npy", "one.npz", "ascii.mat c.npy", "misnamed.dat c.npy":
        assert solved(line).round(12).tolist() == [2, 2]
    assert solved("one.mat").round(12).tolist() == [[2, 2]]
    assert solved("suite.mat").round(12).tolist() == [[2], [2]]
    assert_allclose(solved("none a.npz c.npy"), [2, 2])
    assert run("check a.mtx") == run("check suite.mat") == run("check one.npz") == 0


def test_flags_before_the_file():
    assert_allclose(solved("--method sor --omega 1.1 p.npz -M DFT"), [[1], [1]])
    assert_allclose(solved("--method aor --omega 1 0.9 --kappa 0.5 p.npz"), [[1], [1]])


def test_sparse_slices_in_cells_or_files(rng):
    slices = [sp.csc_matrix(20 * (k == 0) * np.eye(3) + k * np.eye(3, k=1) / 9) for k in range(11)]
    cells = np.empty(11, object)
    for k, each in enumerate(slices):
        cells[k] = each
        scipy.io.mmwrite(f"s{k}.mtx", each)
    scipy.io.savemat("cells.mat", {"A": cells, "C": (C := rng.random((3, 2, 11)))})
    np.save("c.npy", C)
    listed = ",".join(f"s{k}.mtx" for k in range(11))
    for line in "cells.mat", "s*.mtx c.npy", f"{listed} none c.npy", "cells.mat --equation lstsq":
        assert_allclose(solved(line), mx.solve(mx.SparseTensor(slices), None, C))
    assert run("solve s*.mtx c.npy -o s3.mtx") == 2


@pytest.mark.filterwarnings("default:.*held other data")
def test_a_workspace_with_objects(data):
    whole = (data / "mat/objects/test_string_v7.mat").read_bytes()
    scipy.io.savemat("plain.mat", {"A": A, "B": B, "C": C})
    Path("mixed.mat").write_bytes(both := whole + Path("plain.mat").read_bytes()[128:])
    assert_allclose(solved("mixed.mat"), [[1], [1]])
    assert run("solve plain.mat -o mixed.mat") == 0
    assert Path("mixed.old.mat").read_bytes() == both


def test_cells_of_different_shapes_are_refused(data):
    pytest.importorskip("h5py")
    with pytest.raises(ValueError, match="matrices of one shape"):
        read_array(data / "kernels/Levin09.mat", "K")


def test_octaves_text_gets_advice(capsys):
    Path("o.mat").write_text("# Created by Octave 8\n# name: A\n# type: scalar\n1\n")
    assert run("check o.mat") == 2 and "save -v7" in capsys.readouterr().err


def test_writing_into_a_workspace_keeps_the_rest(capsys):
    scipy.io.savemat("w.mat", {"X": 7, "notes": {"a": "b"}, "Y": A}, do_compression=True)
    np.savez_compressed("w.npz", X=7, Y=A, things=np.array([None]))
    for _ in range(2):
        assert run("solve p.npz -o w.mat") == run("solve p.npz -o w.npz") == 0
    with np.load("w.npz") as stored:
        assert sorted(stored) == ["X", "Y", "things"]
        for contents in stored, scipy.io.loadmat("w.mat"):
            assert_allclose(contents["X"], [[1], [1]])
            assert_array_equal(contents["Y"], A)
    assert [name for name, *_ in scipy.io.whosmat("w.mat")] == ["X", "notes", "Y"]
    assert not capsys.readouterr().err and not [*Path().glob("*.old*")]


@pytest.mark.filterwarnings("default:.*held other data")
def test_what_cannot_be_merged_is_kept_under_another_name(capsys):
    for kept in "w.old.mat", "w.old1.mat":
        scipy.io.savemat("w.mat", {"Y": A}, format="4")
        assert run("solve p.npz -o w.mat") == 0 and kept in capsys.readouterr().err
        assert_array_equal(scipy.io.loadmat(kept)["Y"], A)
    np.save("a.npy", A)
    for _ in range(2):
        assert run("compress a.npy --rank 1 -o p.npz") == 0
    assert [*Path().glob("p.old*")] == [Path("p.old.npz")]


def test_json(capsys):
    def said(line, status=0):
        assert run(f"{line} --json") == status
        return json.loads(capsys.readouterr().out)

    facts = said("solve p.npz -o x.npy --method jacobi --explain")
    assert facts["shape"] == [2, 1] and facts["iterations"] > 1 and facts["residual"] < 1e-10
    facts = said("solve p.npz -o x.npy --method jacobi --maxiter 2", 1)
    assert facts["iterations"] == 2 and "Raise --maxiter, or try --method sor" in facts["message"]
    assert said("check p.npz --method jacobi")["spectral_radius"][0] == pytest.approx(12**-0.5)
    assert said("solve absent.npz -o x.npy", 2)["exit_status"] == 2
    assert said("info")["mprodx"] == mx.__version__


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (
            "--method jacobi --alpha 9",
            "--alpha auto --beta auto, another splitting, --acceleration krylov, or --method",
        ),
        ("--alpha 0.5", "--alpha is given, but --method auto cannot"),
        ("--method jacobi --rtol -1", "--rtol is -1"),
    ],
)
def test_advice_is_in_flags(flags, advice, capsys):
    assert run(f"solve p.npz -o x.npy {flags}") and advice in capsys.readouterr().err
