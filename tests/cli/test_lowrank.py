from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from mprodx._cli import main
from tests.lowrank.problems import planted, relative_error

RNG = np.random.default_rng(0)
TRUTH = planted(RNG, (40, 30, 3), 1, "dct")
SEEN = RNG.random(TRUTH.shape) < 0.7


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("gaps.npy", np.where(SEEN, TRUTH, np.nan))
    np.savez("zeros.npz", T=TRUTH * SEEN, mask=SEEN)
    np.save("lost.npy", ~SEEN)


def run(line):
    return main(line.split())


@pytest.mark.parametrize(
    "source", ["gaps.npy", "zeros.npz --mask zeros.npz", "zeros.npz --missing lost.npy"]
)
def test_complete(source, capsys):
    assert run(f"complete {source} -o x.mat -M dct --progress") == 0
    assert relative_error(scipy.io.loadmat("x.mat")["X"], TRUTH) <= 1e-6
    out, err = capsys.readouterr()
    assert f"{1 - SEEN.mean():.1%} filled in, tubal rank 1" in out and "100%" in err


@pytest.mark.parametrize("source", ["holes.png --mask mask.png", "clear.png"])
def test_complete_a_picture(source):
    image = pytest.importorskip("PIL.Image")
    y, x, channel = np.ogrid[:40, :50, :3]
    pixels, seen = (20 + 2 * y + x * channel).astype(np.uint8), RNG.random((40, 50)) < 0.6
    holes = pixels * seen[..., np.newaxis]
    image.fromarray(holes).save("holes.png")
    image.fromarray(seen).save("mask.png")
    image.fromarray(np.dstack([holes, np.uint8(255) * seen])).save("clear.png")
    assert run(f"complete {source} -o filled.png") == 0
    filled = np.asarray(image.open("filled.png"))
    assert_array_equal(filled[seen], pixels[seen])
    assert_allclose(filled.astype(int), pixels, atol=2)


def test_rpca(capsys):
    outliers = 9.0 * (RNG.random(TRUTH.shape) < 0.03)
    np.save("t.npy", TRUTH + outliers)
    assert run("rpca t.npy -o parts.npz --sparse s.npy -M dct") == 0
    with np.load("parts.npz") as parts:
        assert_allclose(parts["L"], TRUTH, atol=1e-5)
        assert_allclose([parts["S"], np.load("s.npy")], [outliers, outliers], atol=1e-5)
    assert f"{np.mean(outliers > 0):.1%} outliers" in capsys.readouterr().out


def test_compress_and_decompress(capsys):
    np.save("t.npy", TRUTH)
    assert run("compress t.npy -o small.npz --error 1e-6 -M dct") == 0
    assert run("decompress small.npz -o x.npy") == 0
    assert_allclose(np.load("x.npy"), TRUTH, atol=1e-12)
    assert "tubal rank 1, error" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("complete gaps.npy --maxiter 3", 1, "no convergence after 3 steps"),
        ("complete zeros.npz", 2, "nothing missing"),
        ("complete zeros.npz --mask gaps.npy", 2, "not a mask"),
        ("complete zeros.npz --mask flat.npy", 2, "flat.npy has shape (3, 3)"),
        ("rpca gaps.npy -M c-product", 2, "not orthogonal"),
        ("rpca gaps.npy --sparse x.npz", 2, "the same file"),
        ("compress gaps.npy --rank 1", 2, "nan"),
        ("compress zeros.npz", 2, "--error"),
        ("decompress zeros.npz", 2, "zeros.npz is not a compressed tensor"),
    ],
)
def test_failures(line, status, message, capsys):
    np.save("flat.npy", np.eye(3))
    assert run(f"{line} -o x.npz") == status
    (said,) = capsys.readouterr().err.splitlines()
    assert message in said and not Path("x.npz").exists()
