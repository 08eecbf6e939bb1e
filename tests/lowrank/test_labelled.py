import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mprodx import lowrank
from mprodx.lowrank._imputation.calendar import calendar_of
from tests.lowrank.problems import readings

pd = pytest.importorskip("pandas")
RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-03-04", periods=21 * 24, freq="h", name="time")
TRUTH = pd.DataFrame(readings(RNG, sensors=4).reshape(4, -1).T, TIMES, [*"abcd"]).iloc[5:-3]
GAPPY = TRUTH.mask(RNG.random(TRUTH.shape) < 0.1)
GAPPY.iloc[200:230] = np.nan


@pytest.fixture(scope="module")
def filled():
    return lowrank.impute(GAPPY)


def test_a_frame_is_folded_by_its_days(filled):
    assert filled.choice.startswith("folded into 4 × 21 × 24\n")
    pd.testing.assert_frame_equal(filled.x.mask(GAPPY.isna()), GAPPY)
    assert (filled.x - TRUTH).std().max() < (GAPPY.interpolate().bfill() - TRUTH).std().min() / 2


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.sample(frac=1, random_state=0),
        lambda x: x.reset_index(),
        lambda x: x.set_axis(x.index.astype(str)),
        lambda x: x.to_period(),
        lambda x: x.tz_localize("UTC").tz_convert("Asia/Tokyo"),
        lambda x: x.assign(note="=1+1", flag=True),
        lambda x: x.astype("Float64"),
        lambda x: x.dropna(how="all"),
        lambda x: x.reset_index().melt("time"),
        lambda x: x.reset_index().melt("time").set_index(["variable", "time"])["value"],
    ],
)
def test_the_same_readings_in_another_form(filled, change):
    given = change(GAPPY)
    expected = change(filled.x).loc[given.index]
    result = lowrank.impute(given).x
    assert type(result) is type(given)
    pd.testing.assert_frame_equal(pd.DataFrame(result), pd.DataFrame(expected), check_freq=False)


def test_types_and_empty_columns():
    frame = pd.DataFrame({"whole": range(40), "single": np.float32(range(40)), "none": np.nan})
    frame["counts"] = pd.array(range(40), "Int64")
    frame.iloc[7, 1], frame.iloc[9, 3] = np.nan, pd.NA
    with pytest.warns(RuntimeWarning, match="left empty"):
        x = lowrank.impute(frame).x
    assert x.dtypes.astype(str).tolist() == ["int64", "float32", "float64", "Float64"]
    assert_allclose([x.single[7], x.counts[9]], [7, 9], 1e-3)
    assert x.none.isna().all() and frame.isna().sum().sum() == 42
    with pytest.raises(TypeError, match="no column of numbers"):
        lowrank.impute(frame.astype(str))


def test_a_period_folds_a_plain_table():
    result = lowrank.impute(GAPPY.to_numpy(), period=24)
    assert result.choice.startswith("folded into 4 × 21 × 24\n")
    assert np.std(result.x - TRUTH.to_numpy()) < 6


def test_a_data_array(filled):
    xr = pytest.importorskip("xarray")
    given = xr.DataArray(GAPPY, dims=["time", "sensor"], name="count", attrs={"units": "1/h"}).T
    xr.testing.assert_identical(lowrank.impute(given).x, given.copy(data=filled.x.T.to_numpy()))
    cube = xr.DataArray(readings(RNG), dims=["station", "day", "hour"])
    result = lowrank.impute(cube, observed=cube.day != 4)
    assert "across all of station and hour" in result.choice and result.x.dims == cube.dims


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (TIMES[(TIMES.hour >= 6) & (TIMES.day_of_week < 5)], 18),
        (pd.bdate_range("2024-01-03", periods=40), 5),
        (pd.date_range("2020-01-01", periods=40, freq="MS"), 12),
        (pd.date_range("2020-01-01", periods=40, freq="MS") - pd.Timedelta(days=1), 12),
        (pd.date_range("2020-01-01", periods=40, freq="3MS"), 4),
        (pd.date_range("2020-01-01", periods=99, freq="7min"), 0),
    ],
)
def test_absent_times_are_found_but_not_nights_or_weekends(times, period):
    kept = np.delete(np.arange(len(times)), [8, 9, 30])
    calendar = calendar_of(times.values[kept])
    assert_array_equal(calendar.times, times.values)
    assert (calendar.slots.tolist(), calendar.period) == (kept.tolist(), period)


def test_times_that_are_late_or_irregular(rng):
    late = TIMES.values + rng.integers(0, 20, len(TIMES)).astype("m8[s]")
    assert_array_equal(calendar_of(late).slots, range(len(TIMES)))
    assert calendar_of(TIMES.values[0] + rng.integers(0, 10**6, 99).astype("m8[s]")).times is None
    assert calendar_of(np.append(TIMES.values, np.datetime64("1970-01-01"))).times is None
