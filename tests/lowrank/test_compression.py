import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx import lowrank
from tests.lowrank.problems import planted, relative_error
from tests.reference import assert_close, every_kind_of_m, hat, random, unhat


@given(
    seed=st.integers(0, 2**32),
    shape=st.tuples(*3 * [st.integers(1, 9)]),
    kind=st.sampled_from(list(every_kind_of_m(2))),
    code=st.sampled_from("fdFD"),
    error=st.floats(1e-3, 2),
    decades=st.integers(-25, 25),
)
def test_the_error_is_kept(tmp_path, seed, shape, kind, code, error, decades):
    T = random(np.random.default_rng(seed), *shape, dtype=code) * 10.0**decades
    T *= np.logspace(0, -3, shape[1])[:, np.newaxis]
    small = lowrank.compress(T, error, M=every_kind_of_m(shape[2])[kind][0])
    X = small.toarray()
    assert small.error <= error and (small.shape, small.dtype) == (X.shape, X.dtype)
    assert relative_error(X.astype(complex), T.astype(complex)) == pytest.approx(
        small.error, abs=1e-6
    )
    small.save(tmp_path / "t")
    loaded = lowrank.load(tmp_path / "t")
    assert (loaded.error, loaded.nbytes, loaded.dtype) == (small.error, small.nbytes, small.dtype)
    assert_array_equal(loaded.ranks, small.ranks)
    assert_close(loaded.toarray() / 10.0**decades, X / 10.0**decades, 1000)
    for k in range(shape[2]):
        assert (
            np.abs(loaded[:, :, k] - X[:, :, k]).max() <= 1e3 * np.finfo(code).eps * np.abs(T).max()
        )


def test_no_fewer_values_would_do(rng):
    T = random(rng, 9, 8, 6) * np.logspace(0, -2, 6)
    squares = np.sort(np.linalg.svd(hat(T, "dct"), compute_uv=False), axis=None) ** 2
    needed = np.count_nonzero(np.cumsum(squares) > 0.05**2 * squares.sum())
    small = lowrank.compress(T, 0.05, M="dct")
    assert (small.ranks.sum(), small.nbytes) == (needed, needed * (9 + 8) * 8)


def test_a_given_rank(rng, transform, dtype):
    T = random(rng, 7, 5, 4, dtype=dtype)
    u, values, vh = np.linalg.svd(hat(T, transform[1]))
    expected = unhat(u[:, :, :2] * values[:, np.newaxis, :2] @ vh[:, :2], transform[1])
    assert_close(lowrank.compress(T, rank=2, M=transform[0]).toarray(), expected, 1000)


@pytest.mark.parametrize("shape", [(6, 5), (6, 5, 4), (6, 5, 3, 4)])
def test_indexing_and_other_orders(rng, shape, tmp_path):
    lowrank.compress(random(rng, *shape), 0.3).save(tmp_path / "t.npz")
    small, s = lowrank.load(tmp_path / "t.npz"), np.s_
    X, last = np.asarray(small), (-1,) * (len(shape) - 2)
    for key in (
        1,
        s[..., 1],
        s[1:, ::2],
        (1, 2, *last),
        (s[2:], 0, *last),
        (..., *last),
        ([1, 2], ..., 1),
    ):
        assert (small[key].shape, small[key].dtype) == (X[key].shape, X[key].dtype)
        assert_allclose(small[key], X[key], atol=1e-13)
    with pytest.raises(IndexError):
        small[..., 9]


def test_one_slice_takes_the_memory_of_a_few(rng):
    small = lowrank.compress(planted(rng, (100, 100, 60), 1), 1e-6)
    assert small.nbytes == 200 * 60 * 8
    tracemalloc.start()
    one = small[:, :, 7]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 8 * one.nbytes


def test_bad_input(rng):
    T = random(rng, 4, 3, 2)
    for tensor, options, message in [
        (T, {}, "either error or rank"),
        (T, {"error": 0.1, "rank": 1}, "not both"),
        (T, {"rank": 4}, "rank is 4"),
        (T, {"error": 0}, "error is 0"),
        (T.astype(np.float32), {"error": 1e-12}, "rounding"),
        (T * np.nan, {"rank": 1}, "nan"),
    ]:
        with pytest.raises(ValueError, match=message):
            lowrank.compress(tensor, **options)
    assert lowrank.compress(0 * T, 0.1).nbytes == 0


SAMPLE = Path(__file__).with_name("version_1.npz")


def test_a_file_of_version_1():
    i, j, k = np.ogrid[:5, :4, :6]
    small = lowrank.load(SAMPLE)
    assert_allclose(
        small.toarray(), (i + 1) * (j + 2) * (3 + np.cos(np.pi * k / 3 + 1)), rtol=1e-13
    )
    assert small.ranks.tolist() == [1, 1, 0, 0, 0, 1]


def test_a_transform_object_is_saved_as_its_matrix(rng, tmp_path):
    T, M = random(rng, 4, 3, 4), every_kind_of_m(4)["real"][0]
    lowrank.compress(T, rank=3, M=mx.Transform(M, 4)).save(tmp_path / "t.npz")
    assert_array_equal(np.load(tmp_path / "t.npz", allow_pickle=False)["M0"], M)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "format version 3.*newer mprodx"),
        ({"format": "other"}, "not a compressed tensor"),
        ({"ranks": None}, "no array ranks"),
        ({"ranks": [1, 1, 0, 0, 0, 0]}, "ranks"),
        ({"shape": [5, 5, 6]}, "real_right"),
        ({"real_left": np.full((1, 5), np.nan)}, "not finite"),
        ({"real_left": np.array([None])}, "pickled"),
        ({"M0": "fft"}, "damaged"),
        ({"dtype": "int8"}, "int8"),
    ],
)
def test_a_changed_file_is_refused_by_name(tmp_path, change, message):
    arrays = dict(np.load(SAMPLE)) | change
    np.savez(tmp_path / "t.npz", **{key: x for key, x in arrays.items() if x is not None})
    with pytest.raises(ValueError, match=f"t.npz .*{message}"):
        lowrank.load(tmp_path / "t.npz")


def test_damage_never_changes_the_tensor_silently(tmp_path):
    whole, path, expected = SAMPLE.read_bytes(), tmp_path / "t.npz", lowrank.load(SAMPLE).toarray()
    for at in range(0, len(whole), 11):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            try:
                found = lowrank.load(path).toarray()
            except ValueError as error:
                assert re.match(re.escape(str(path)), str(error))
            else:
                assert_array_equal(found, expected)


def test_a_negative_error_is_damage(tmp_path):
    with np.load(SAMPLE) as stored:
        np.savez(tmp_path / "bad.npz", **{**stored, "error": -1.0})
    with pytest.raises(ValueError, match=r"its error, -1\.0, is negative"):
        lowrank.load(tmp_path / "bad.npz")
