"""A square CSR matrix, and the units in which aggregation can work on it.

Aggregation takes the errors that smoothing leaves to be constant, and the sum of some equations to
be an equation of the same kind. Both need small sums, of the rows and of the columns. A matrix with
its unknowns or equations in other units gets them back from approximate null vectors.
"""

from typing import Any, NamedTuple

import numpy as np

from ... import _tuning
from ..._types import Array
from ..core.csr import csr_array


class Rows(NamedTuple):
    """A square CSR matrix, and its diagonal."""

    starts: Array
    columns: Array
    values: Array
    pivots: Array

    def sizes(self) -> Any:
        return csr_array((np.abs(self.values), self.columns, self.starts), 2 * self.pivots.shape)

    def times_rows(self, factors: Array) -> "Rows":
        values = self.values * np.repeat(factors, np.diff(self.starts))
        return self._replace(values=values, pivots=self.pivots * factors)

    def times_columns(self, factors: Array) -> "Rows":
        values = self.values * factors.take(self.columns)
        return self._replace(values=values, pivots=self.pivots * factors)


def _relaxed(sizes: Any, pivots: Array, power: float) -> Array | None:
    """Damped Jacobi from pivots⁻ᵖ towards a positive null vector. None if it leaves the range."""
    diagonal = np.abs(pivots).astype(float)
    vector, halves = (diagonal.min() / diagonal) ** power, 0.5 / diagonal
    for _ in range(_tuning.NULL_VECTOR_STEPS):
        vector = (sizes @ vector) * halves
    vector = (vector / vector.max()).astype(pivots.real.dtype)
    return (
        vector if (np.abs(vector * pivots * vector) > np.finfo(vector.dtype).tiny).all() else None
    )


def smooth_vector(rows: Rows, is_symmetric: bool) -> Array | None:
    return _relaxed(rows.sizes(), rows.pivots, 0.5 if is_symmetric else 1)


def flux_weights(rows: Rows) -> Array | None:
    """For the rows, if the columns' sums need them."""
    sizes = rows.sizes().T
    excesses = sizes @ np.ones(len(rows.pivots)) / np.abs(rows.pivots) - 2
    if np.clip(excesses, 0, 1).mean() < _tuning.HARMLESS_IMBALANCE:
        return None
    return _relaxed(sizes, rows.pivots, 1)
