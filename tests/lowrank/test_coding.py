"""Quantised factors, and version 2 of the file."""

import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from mprodx import lowrank
from mprodx.lowrank._integers import pack, unpack
from tests.lowrank.problems import planted, readings, relative_error
from tests.reference import every_kind_of_m, random

SAMPLE = Path(__file__).with_name("version_2.npz")


@given(
    arrays(np.int64, array_shapes(min_dims=2, max_dims=2), elements=st.integers(-(2**58), 2**58))
)
def test_whole_numbers_come_back(rows):
    assert_array_equal(unpack(pack(rows), *rows.shape), rows)


@given(
    seed=st.integers(0, 2**32),
    shape=st.lists(st.integers(1, 7), min_size=2, max_size=4),
    kind=st.sampled_from(["auto", "auto", "auto", *every_kind_of_m(2)]),
    code=st.sampled_from("fdFD"),
    digits=st.floats(-0.3, 1),
    decades=st.integers(-25, 25),
)
def test_the_error_is_kept(tmp_path, seed, shape, kind, code, digits, decades):
    T = random(np.random.default_rng(seed), *shape, dtype=code).cumsum(axis=0) * 10.0**decades
    M = every_kind_of_m(shape[2])[kind][0] if len(shape) == 3 and kind != "auto" else "auto"
    error = 10 ** (-digits * (4 if code in "fF" else 12))
    small = lowrank.compress(T, error, M=M, quantise=True)
    small.save(tmp_path / "t.npz")
    assert np.load(tmp_path / "t.npz")["version"] == 2
    X = (loaded := lowrank.load(tmp_path / "t.npz")).toarray()
    assert (X.shape, X.dtype, X.flags.c_contiguous) == (T.shape, small.dtype, True)
    assert (loaded.error, loaded.nbytes) == (small.error, small.nbytes) and small.error <= error
    measured = relative_error(X.astype(complex), T.astype(complex))
    assert measured == pytest.approx(small.error, abs=5 * float(np.finfo(code).eps))
    place = (..., *(size - 1 for size in shape[2:]))
    assert_allclose(loaded[place], X[place], atol=1e3 * np.finfo(code).eps * np.abs(T).max())


@pytest.mark.parametrize("axis", range(3))
def test_any_axis_may_go_along_the_tubes(rng, axis):
    M = np.linalg.qr(rng.normal(size=(9, 9)))[0]
    slices = np.logspace(0, -1, 9) * planted(rng, (60, 50, 9), 1, "identity")
    T = np.moveaxis(slices @ M, 2, axis)
    small = lowrank.compress(T, 0.01, M="auto")
    assert small.ranks.shape == (9,) and small.nbytes < T.nbytes / 50
    assert_allclose(small[:, :, 3], small.toarray()[:, :, 3], atol=1e-12 * np.abs(T).max())


def test_the_metro_takes_less_than_55_kilobytes(data, tmp_path):
    T = scipy.io.loadmat(data / "tensors/hangzhou_metro.mat")["tensor"]
    lowrank.compress(T, 0.05, M="auto").save(tmp_path / "t.npz")
    assert (tmp_path / "t.npz").stat().st_size < 55_000
    assert relative_error(lowrank.load(tmp_path / "t.npz").toarray(), T.astype(float)) <= 0.05


def test_a_learned_m_with_a_rank_or_without_rounding(rng):
    T = readings(rng)
    learned, fixed = (lowrank.compress(T, rank=1, M=M) for M in ("auto", "dft"))
    assert learned.ranks.tolist() == 24 * [1] and learned.error < fixed.error
    assert lowrank.compress(T, 0.1, M="auto", quantise=False).nbytes % (8 * (12 + 21)) == 0
    assert not lowrank.compress(0 * T, 0.1, M="auto").toarray().any()
    with pytest.raises(ValueError, match="quantise is given with rank"):
        lowrank.compress(T, rank=1, quantise=True)
    with pytest.raises(ValueError, match="rounding leaves in float32"):
        lowrank.compress(T.astype("f"), 1e-9, M="auto")


@pytest.mark.parametrize(("M", "error"), [("dft", 0.1), ("auto", 1e-6)])
def test_a_result_larger_than_the_data_says_so(rng, M, error):
    with pytest.warns(RuntimeWarning, match="larger than the raw data, of 27000"):
        lowrank.compress(rng.integers(256, size=(30, 30, 30), dtype=np.uint8), error, M=M)


def stored_tensor():
    i, j, k = np.ogrid[:20, :6, :30]
    return np.cos(i * k / 40) * (j + 1) ** 2 + (j % 3) * np.sin(i + 2 * k)


def test_a_file_of_version_2():
    small = lowrank.load(SAMPLE)
    assert np.load(SAMPLE)["M0"] == "learned" and 9e-5 < small.error <= 1e-4
    assert relative_error(small.toarray(), stored_tensor()) == pytest.approx(small.error, 1e-6)


BOMB = np.frombuffer(b"\1" + zlib.compress(bytes(10**7)), np.uint8)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shape": [10**6, 6, 10**6]}, "GB"),
        ({"shape": [20, 6, -30]}, "describes"),
        ({"axis": 3}, "axis"),
        ({"rows": 7}, "rows"),
        ({"ranks": np.full(6, 99)}, "ranks"),
        ({"step": -1.0}, "step"),
        ({"scales": np.ones(1)}, "scales"),
        ({"left": BOMB}, "coded factors"),
        ({"right": BOMB[:0]}, "coded factors"),
        ({"basis": BOMB[:50]}, "coded factors"),
    ],
)
def test_a_changed_file_is_refused_by_name(tmp_path, change, message):
    np.savez(tmp_path / "t.npz", **dict(np.load(SAMPLE)) | change)
    with pytest.raises(ValueError, match=f"t.npz .*{message}"):
        lowrank.load(tmp_path / "t.npz")


def test_damage_never_changes_the_tensor_silently(tmp_path):
    whole, path, expected = SAMPLE.read_bytes(), tmp_path / "t.npz", lowrank.load(SAMPLE).toarray()
    for at in range(0, len(whole), 13):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            assert_array_equal(lowrank.load(path).toarray(), expected)
        except ValueError as error:
            assert str(error).startswith(str(path))
