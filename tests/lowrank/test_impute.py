import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mprodx as mx
from mprodx import lowrank
from mprodx.lowrank._imputation import smoothness
from mprodx.lowrank._imputation.gaps import SEEN, Gaps
from tests.host import run_python
from tests.lowrank.problems import planted, readings


def rms(errors):
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def gaps_like(name, shape, rng):
    hidden = np.zeros(shape, bool)
    if name == "scattered":
        hidden = rng.random(shape) < 0.4
    elif name == "days":
        hidden[:, [3, 9, 16]] = True
    elif name == "blackouts":
        hidden[:, rng.random(shape[1:]) < 0.1] = True
    else:
        hidden[rng.random(shape[:2]) < 0.1] = True
    return hidden


def plain_fillings(T):
    """Along each axis: interpolation, the mean, and the least nuclear norm."""
    for axis in range(3):
        turned, overall = np.moveaxis(T, axis, -1), np.nanmean(T)
        t, seen = np.arange(turned.shape[2]), ~np.isnan(turned)
        line, mean = np.full((2, *turned.shape), overall)
        for i, j in zip(*np.nonzero(seen.any(axis=2)), strict=True):
            line[i, j] = np.interp(t, t[seen[i, j]], turned[i, j, seen[i, j]])
            mean[i, j] = np.nanmean(turned[i, j])
        least = (lowrank.complete(turned, M=M, rtol=1e-3).x for M in ("dft", "dct"))
        yield from (np.moveaxis(x, -1, axis) for x in (line, mean, *least))


@pytest.mark.filterwarnings("ignore:T has no observed")
@pytest.mark.parametrize("name", ["scattered", "days", "blackouts", "sensor days"])
def test_it_rivals_hindsight_and_knows_its_error(rng, name):
    truth = readings(rng)
    hidden = gaps_like(name, truth.shape, rng)
    result = lowrank.impute(T := np.where(hidden, np.nan, truth))
    error = rms((result.x - truth)[hidden])
    assert error <= 1.05 * min(rms((x - truth)[hidden]) for x in plain_fillings(T))
    assert 0.6 < result.error / error < 1.6
    assert_array_equal(result.x[~hidden], truth[~hidden])


def test_the_metro_with_scattered_gaps(data, rng):
    truth = scipy.io.loadmat(data / "tensors/hangzhou_metro.mat")["tensor"]
    hidden = rng.random(truth.shape) < 0.4
    assert rms((lowrank.impute(truth, ~hidden).x - truth)[hidden]) < 26  # `complete` has 28


def test_exactly_low_rank_data_finds_its_axis_and_its_transform(rng):
    truth = np.moveaxis(planted(rng, (30, 30, 8), 2), 2, 0)
    result = lowrank.impute(truth, rng.random(truth.shape) < 0.6)
    assert "axis 0 along the tubes (M: dft)" in result.choice
    assert_allclose(result.x, truth, atol=1e-4 * np.abs(truth).max())


def test_holes_in_a_photograph(rng):
    skimage = pytest.importorskip("skimage")
    photo, holes = skimage.data.chelsea()[60:220, 100:260] / 255, np.zeros((160, 160), bool)
    for i, j in rng.integers(150, size=(20, 2)):
        holes[i : i + 9, j : j + 9] = True
    peer = skimage.restoration.inpaint_biharmonic(photo, holes, channel_axis=2)
    result = lowrank.impute(np.where(holes[..., np.newaxis], np.nan, photo))
    assert "spline along axis 0 and axis 1" in result.choice
    assert rms(result.x - photo) <= 1.03 * rms(peer - photo)


def test_a_sensor_in_small_units_is_not_sacrificed(rng):
    truth = readings(rng, sensors=5) * np.array([1e4, 1, 1, 1e-4, 1])[:, np.newaxis, np.newaxis]
    hidden = rng.random(truth.shape) < 0.2
    errors = (lowrank.impute(truth, ~hidden).x - truth) / truth.std(axis=(1, 2), keepdims=True)
    assert max(rms(each[own]) for each, own in zip(errors, hidden, strict=True)) < 0.3


@given(
    seed=st.integers(0, 2**32),
    shape=st.lists(st.integers(1, 7), min_size=1, max_size=4),
    code=st.sampled_from("fdFD"),
    share=st.floats(0, 0.95),
    decades=st.integers(-30, 30),
    is_constant=st.booleans(),
)
def test_any_array_is_filled(seed, shape, code, share, decades, is_constant):
    rng = np.random.default_rng(seed)
    truth = np.ones(shape) if is_constant else rng.normal(size=shape)
    truth = (10.0**decades * truth * (1 + 2j if code in "FD" else 1)).astype(code)
    missing = (rng.random(shape) < share) | (rng.random(shape[-1]) < share / 3)
    missing.flat[rng.integers(missing.size)] = False
    result = lowrank.impute(np.ma.masked_array(truth, missing))
    assert type(result.x) is np.ndarray and result.x.dtype == code and np.isfinite(result.x).all()
    assert_array_equal(result.x[~missing], truth[~missing])
    assert result.error >= 0
    if is_constant:
        assert_allclose(result.x, truth, 1e-4)


def test_the_seed_and_not_the_threads_decides(rng, threads):
    T = np.where(rng.random((6, 21, 24)) < 0.2, np.nan, readings(rng, sensors=6))
    first = lowrank.impute(T)
    mx.set_num_threads(2)
    assert_allclose(lowrank.impute(T * 2.0**500).x / 2.0**500, first.x, 1e-4)
    assert lowrank.impute(T, seed=1).error != first.error


def test_hidden_entries_have_the_shapes_of_the_gaps(rng):
    missing = rng.random((20, 30, 24)) < 0.02
    missing[:, [4, 20]] = missing[3, 10, 5:17] = missing[7, 12, 2:14] = True
    missing[:, 8, 3:9] = True
    gaps = Gaps(missing, missing)
    assert [(x.spans, x.is_scattered) for x in gaps.kinds][:2] == [((0, 2), True), ((0,), False)]
    hidden = np.where(missing, SEEN, gaps.with_more(rng))
    days, blackouts = ((hidden == k).any(axis=0) for k in (0, 1))
    assert (
        days.any()
        and (days.any(axis=1) == (days | missing.all(axis=0)).all(axis=1) & days.any(axis=1)).all()
    )
    assert (hidden[:, blackouts] != SEEN).sum() == (~missing[:, blackouts]).sum() > 0


def test_the_spline_is_the_least_rough(rng):
    values, missing = rng.random((7, 6)), rng.random((7, 6)) < 0.3
    down, across = (np.diff(np.eye(n), axis=0) for n in values.shape)
    L = np.kron(down.T @ down, np.eye(6)) + 2 * np.kron(np.eye(7), across.T @ across)
    Q, free = L @ L + 0.5 * L, missing.ravel()
    expected = np.linalg.solve(Q[free][:, free], -Q[free][:, ~free] @ values[~missing])
    assert_allclose(smoothness.smoothest(values, missing, (1, 2), 0.5), expected, atol=1e-4)


def test_bad_input():
    gappy = np.array([[1, np.nan], [2, 3]])
    for T, options, error, message in [
        (gappy * np.nan, {}, ValueError, "no observed entry"),
        (gappy * np.inf, {}, ValueError, "inf"),
        (np.ones((0, 3)), {}, ValueError, "shape"),
        ([["a"]], {}, TypeError, "T"),
        (sp.eye(3), {}, TypeError, "T"),
        (gappy, {"observed": [True]}, ValueError, "observed"),
        (gappy, {"period": 0}, ValueError, "period"),
        (gappy, {"period": 3}, ValueError, "period is 3"),
        (np.ones((4, 2, 2)), {"period": 2}, ValueError, "needs a table"),
    ]:
        with pytest.raises(error, match=message):
            lowrank.impute(T, **options)
    whole = lowrank.impute(np.eye(3))
    assert (whole.error, whole.choice) == (0, "nothing is missing")


def test_the_applications_load_on_first_use_and_without_pandas():
    source = (
        "import sys, mprodx as mx; assert 'mprodx.lowrank' not in sys.modules; "
        "mx.imaging.deblur, mx.plot, mx.lowrank.impute([1, 2, float('nan'), 4]); "
        "print({'pandas', 'xarray', 'matplotlib'} & {*sys.modules})"
    )
    assert run_python("-c", source).strip() == "set()"
