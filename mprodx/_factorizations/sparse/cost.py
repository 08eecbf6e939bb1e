"""What the sparse LU of one slice would cost, from its pattern."""

import functools
import math

from ... import _tuning
from ..._kernels.sparse.csr import Pattern, inverse_of
from ..._kernels.sparse.pattern_scans import mean_square_front


class LUCost:
    """A front is the root mean square of the envelope's width."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._order = pattern, pattern.shape[0]

    @functools.cached_property
    def least_front(self) -> float:
        """In the better of two orders: the given one, and reverse Cuthill-McKee."""
        pattern, orders = self._pattern, (None, inverse_of(self._pattern.band_order))
        return math.sqrt(min(mean_square_front(pattern.indptr, pattern.indices, x) for x in orders))

    @functools.cached_property
    def _likely_front(self) -> float:
        if self._order <= _tuning.LARGEST_REORDERED:
            return self.least_front
        return math.sqrt(mean_square_front(self._pattern.indptr, self._pattern.indices))

    @property
    def is_expander(self) -> bool:
        """Like a random graph, and unlike a mesh."""
        widest = _tuning.EXPANDER_FRONT * self._order
        return self._likely_front > widest and self.least_front > widest

    def time(self, width: int = 1, front: float | None = None) -> float:
        """With `width` columns: within the envelope, or by dissection with a front as separator."""
        order, front = self._order, self._likely_front if front is None else front
        flops = min(2 * order * front**2, 20 * front * max(front**2, order))
        fill = min(2 * order * front, 10 * front**2 + 50 * order)
        counts = {"entry": len(self._pattern.indices), "row": order, "flop": flops, "fill": fill}
        counts["fill and column"] = (fill + 4 * order) * width
        return sum(_tuning.LU_TIME[name] * count for name, count in counts.items())
