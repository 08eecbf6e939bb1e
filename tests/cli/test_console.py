"""What Windows does differently: its consoles, its paths and its wildcards."""

import subprocess
import sys

import numpy as np
import pytest

import mprodx as mx
from mprodx._cli import console
from tests.host import environment

A, B, C, X = mx.gallery.diagonally_dominant(5, 4, 3)


def run(*words, status=0, **variables):
    command = [sys.executable, "-m", "mprodx", *map(str, words)]
    done = subprocess.run(command, env=environment(**variables), capture_output=True, timeout=300)
    assert done.returncode == status, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_a_pipe_that_is_not_utf_8(tmp_path, encoding):
    np.savez(problem := tmp_path / "p.npz", A=A, B=B, C=C)
    output = tmp_path / "λ解.npy"
    assert b"lambda\\u89e3.npy" in run("solve", problem, "-o", output, PYTHONIOENCODING=encoding)
    assert b"converge" in run("check", problem, "--method", "sor", PYTHONIOENCODING=encoding)


def test_odd_paths_wildcards_and_an_earlier_output(tmp_path):
    (folder := tmp_path / "Meßwerte [1] 数据").mkdir()
    for k in range(3):
        np.save(folder / f"a{k}.npy", A[..., k])
    np.save(folder / "c.npy", mx.mprod(A, X))
    np.savez(folder / "x.npz", X=0, kept=7)
    run("solve", folder / "a*.npy", folder / "c.npy", "-o", folder / "x.npz")
    with np.load(folder / "x.npz") as saved:
        assert np.allclose(saved["X"], X) and saved["kept"] == 7


def test_wildcards_where_the_shell_leaves_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(console, "SHELL_EXPANDS_WILDCARDS", False)
    for name in "photo 1.jpg", "a0.mtx", "a1.mtx":
        (tmp_path / name).touch()
    words = console.as_a_shell_would(["*.jpg", "'a*.mtx'", "--na", "?", "none*"])
    assert words == ["photo 1.jpg", "a*.mtx", "--na", "?", "none*"]


def test_the_absence_of_libmprodx_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("os.path.exists", lambda path: False)
    with pytest.raises(FileNotFoundError, match="only on Linux"):
        mx.get_library()
