"""`impute`, for arrays and for the labelled data of pandas and xarray."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import warn
from ..._files.times import read_times
from ..._iteration.progress import whole_run
from ..._types import Array
from ..._validation import as_integer, as_numbers, require_finite
from .._observations import as_mask
from .arrays import Filled, Settings, fill_array
from .tables import fill_table, rows_of


@dataclass(frozen=True, eq=False)
class Imputation:
    """Filled-in data, and how far to trust it.

    Attributes
    ----------
    x : ndarray, DataFrame, Series or DataArray
        Of the kind that was given, with its labels.
    error : float
        An estimate of the root mean square error in the gaps. It is infinite if there is too little
        data for one.
    choice : str
        The model, in words: a line for each kind of gap.
    """

    x: Any = field(repr=False)
    error: float
    choice: str


def _with_nan(T: Any, observed: ArrayLike | None) -> Array:
    values = np.array(as_numbers("T", T.data if isinstance(T, np.ma.MaskedArray) else T))
    if not values.ndim or not values.size:
        raise ValueError(f"T has shape {values.shape}; it needs some entries along an axis")
    values[np.ma.getmask(T) | (False if observed is None else ~as_mask(observed, values))] = np.nan
    require_finite("T", np.where(np.isnan(values), 0, values))
    return values


def _as_times(labels: Any) -> Array | None:
    """A pandas index or column as times, or None unless all its labels are times."""
    index = sys.modules["pandas"].Index(labels)
    if index.hasnans:
        return None
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    if index.dtype.kind in "mM":
        return np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)
    found = read_times([str(label) for label in index]) if index.dtype.kind == "O" else None
    return None if found is None or np.isnat(found.values).any() else found.values


def _fill_rows(
    values: Array, times: Array | None, labels: list[Array], period: int | None, settings: Settings
) -> Filled:
    """Fill the gaps of a table, and return it with the same rows.

    Columns among `labels` that name the sensor are complete, and so come back as they are.
    """
    rows, _ = rows_of(len(values), times, labels)
    grid, error, choice = fill_table(values, rows, period, settings)
    x = np.where(np.isnan(values), grid[rows.calendar.slots, rows.keys], values)
    if np.isnan(x).any():
        warn("T has a sensor with no observed entry, which is left empty", RuntimeWarning)
    return Filled(x, error, choice)


def _impute_frame(
    T: Any, observed: ArrayLike | None, period: int | None, settings: Settings
) -> Filled:
    columns = [T.iloc[:, j] for j in range(T.shape[1])]
    levels = [T.index.get_level_values(i) for i in range(T.index.nlevels)]
    numeric = [j for j, column in enumerate(columns) if column.dtype.kind in "iufc"]
    if not numeric:
        raise TypeError("T has no column of numbers; it needs some, with NaN in the gaps")
    others = levels + [column for j, column in enumerate(columns) if j not in numeric]
    clock, times = next(((x, t) for x in others if (t := _as_times(x)) is not None), (None, None))
    whole = [x for x in columns if x.dtype.kind in "iu" and not x.hasnans]
    labels = [x.factorize()[0] for x in others + whole if x is not clock]
    dtype = complex if any(columns[j].dtype.kind == "c" for j in numeric) else float
    given = np.column_stack([columns[j].to_numpy(dtype, na_value=np.nan) for j in numeric])
    values = _with_nan(given, None if observed is None else as_mask(observed, T)[:, numeric])
    filled, x = _fill_rows(values, times, labels, period, settings), T.copy()
    for j, before, after in zip(numeric, values.T, filled.values.T, strict=True):
        if np.isnan(before).any():
            own = columns[j].dtype
            floating = (
                own if own.kind in "fc" else float if isinstance(own, np.dtype) else "Float64"
            )
            column = type(columns[j])(after if own.kind == "c" else after.real, T.index)
            x.isetitem(j, column.astype(floating).array)
    return filled._replace(values=x)


def _impute_array(
    values: Array, names: list[str], times: Array | None, period: int | None, settings: Settings
) -> Filled:
    if period is None and times is None:
        return fill_array(values, names, settings)
    if values.ndim > 2:
        raise ValueError(
            f"period is given, and T has shape {values.shape}; "
            "it needs a table, with a row for each time"
        )
    filled = _fill_rows(values.reshape(len(values), -1), times, [], period, settings)
    return filled._replace(values=filled.values.reshape(values.shape))


def _impute_data_array(T: Any, observed: Any, period: int | None, settings: Settings) -> Filled:
    if isinstance(observed, type(T)):
        observed = observed.broadcast_like(T).transpose(*T.dims)
    clocks = [i for i, name in enumerate(T.dims) if T.ndim < 3 and T[name].dtype.kind in "mM"]
    first, times = (clocks[0], _as_times(T[T.dims[clocks[0]]].values)) if clocks else (0, None)
    values = _with_nan(T.values, observed).swapaxes(0, first)
    filled = _impute_array(values, [*map(str, T.dims)], times, period, settings)
    return filled._replace(values=T.copy(data=filled.values.swapaxes(0, first)))


def _is_from(package: str, name: str, T: object) -> bool:
    """Whether T is a `package.name`, without importing the package, which is optional."""
    return isinstance(T, getattr(sys.modules.get(package), name, ()))


def impute(
    T: Any,
    observed: ArrayLike | None = None,
    *,
    period: int | None = None,
    seed: int | np.random.Generator | None = 0,
    progress: bool = False,
) -> Imputation:
    """Fill in the gaps of real data, by whichever model does best on gaps like them.

    It hides observed entries in the shapes of the real gaps, and tries means, interpolation,
    splines and low-rank models on them. For each kind of gap it then takes the blend
    X = Σ wᵢXᵢ, with wᵢ ≥ 0 and Σ wᵢ = 1, whose error on the hidden entries is least.

    Parameters
    ----------
    T : array_like, pandas.DataFrame, pandas.Series or xarray.DataArray
        NaN and masked entries are missing. The others come back unchanged. A table whose rows are
        times is folded into sensor × day × time of day, and may be in the long form.
    observed : array_like of bool, with the shape of T, optional
        False marks more entries as missing.
    period : int, optional
        Fold a table by this many rows instead.
    seed : int, Generator or None
        It decides which entries are hidden.
    progress : bool
        Draw a progress bar on standard error.

    See Also
    --------
    complete : The least nuclear norm, under an M that you choose.

    Examples
    --------
    >>> from mprodx import lowrank
    >>> sensor, day, hour = np.ogrid[1:9, 0:14, 0:24]
    >>> truth = sensor * (2 + np.sin(hour * np.pi / 12)) + day / 10
    >>> T = truth.copy()
    >>> T[:, 5] = np.nan  # a lost day
    >>> result = lowrank.impute(T)
    >>> np.allclose(result.x, truth, atol=0.01), result.error < 0.1
    (True, True)
    """
    period = None if period is None else as_integer("period", period, minimum=1)
    with whole_run(progress) as report:
        settings = Settings(np.random.default_rng(seed), report)
        if _is_from("pandas", "DataFrame", T):
            return Imputation(*_impute_frame(T, observed, period, settings))
        if _is_from("pandas", "Series", T):
            mask = None if observed is None else as_mask(observed, T)[:, np.newaxis]
            frame: Any
            frame, error, choice = _impute_frame(T.to_frame(), mask, period, settings)
            return Imputation(frame.iloc[:, 0].rename(T.name), error, choice)
        if _is_from("xarray", "DataArray", T):
            return Imputation(*_impute_data_array(T, observed, period, settings))
        values = _with_nan(T, observed)
        names = [f"axis {axis}" for axis in range(values.ndim)]
        return Imputation(*_impute_array(values, names, None, period, settings))
