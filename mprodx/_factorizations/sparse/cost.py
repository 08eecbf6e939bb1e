"""What factoring a sparse operand would cost: a guess at first, and exactly on request.

Times are in nanoseconds on one core, and for one slice.
"""

from typing import NamedTuple

from ... import _tuning
from ..._costs import FITTED, CostModel, time_of
from ..._kernels.sparse.csr import Pattern
from ..._operands import Operand
from .scaled import analyse_ahead, saving_by_dissection
from .slices import repeats_of


class _Guess(NamedTuple):
    """What a pattern's factors are like, by the widest level of a search."""

    entries: float
    flops: float


def _guess(pattern: Pattern) -> _Guess:
    order, separator = pattern.shape[0], pattern.widest_level / 2
    entries = float(len(pattern.indices))
    widest_flat = (_tuning.WIDEST_FLAT * entries) ** 0.5
    if separator > widest_flat and pattern.is_branching:
        separator = widest_flat / 2
    dense = separator**2
    if separator > widest_flat:  # as in a 3-D mesh
        dense += _tuning.SOLID_FILL * max(separator**2 - order, 0)
    entries += min(separator, 30) * order + dense
    return _Guess(entries, separator * entries)


class FactoringCost:
    """The forecast for one operand, which is a guess until its pattern is analysed."""

    def __init__(self, operand: Operand, model: CostModel = FITTED) -> None:
        self._operand, self._pattern, self._model = operand, operand.sparse_slices().pattern, model
        self._order, self._entries = operand.shape[0], operand.entry_count
        self._guess = _Guess(0, 0) if self.is_exact else _guess(self._pattern)

    @property
    def is_exact(self) -> bool:
        return self._pattern.analysis is not None

    def analysis_work(self) -> tuple[float, ...]:
        return self._order, self._entries, self._guess.entries

    @property
    def analysis_time(self) -> float:
        """What knowing exactly would cost."""
        return 0 if self.is_exact else time_of(self._model.analysis, self.analysis_work())

    def make_exact(self) -> None:
        if not self.is_exact:
            analyse_ahead(self._operand.sparse_slice(0))

    @property
    def factor_entries(self) -> float:
        """The entries of a symmetric factorization."""
        analysis = self._pattern.analysis
        return self._guess.entries if analysis is None else float(analysis.entries)

    def factoring_work(self, is_complex: bool, is_symmetric: bool) -> tuple[float, ...]:
        times, parts, halves = _tuning.FRONT_TIME, 1 + is_complex, 2 - is_symmetric
        if (analysis := self._pattern.analysis) is None:
            entries, flops = self._guess
            fronts = halves * parts * (times["entry"] * entries + parts * times["flop"] * flops)
            return parts * self._entries, 0, fronts
        repeats = repeats_of(self._operand.domain.count, self._operand.domain.dtype)
        saving = halves * parts**2 * saving_by_dissection(analysis, repeats) / repeats
        return parts * self._entries, analysis.times(is_complex, halves).sum() - saving, 0

    def substitution_work(self, width: int, is_complex: bool) -> tuple[float, ...]:
        own, factors = (1 + is_complex) * self._entries, (1 + is_complex) * self.factor_entries
        return own, factors, (width - 1) * own, (width - 1) * factors

    def substitution_time(self, width: int = 1, is_complex: bool = False) -> float:
        """The time to solve for this many columns with the factors."""
        return time_of(self._model.substitution, self.substitution_work(width, is_complex))

    def time(self, width: int = 1, is_complex: bool = False, is_symmetric: bool = True) -> float:
        """The time to factor a slice, and to solve for this many columns."""
        factoring = time_of(self._model.factoring, self.factoring_work(is_complex, is_symmetric))
        return factoring + self.substitution_time(width, is_complex)

    def is_within(self, limit: float) -> bool:
        """Whether analysing and factoring a slice take no longer than this."""
        is_complex = self._operand.domain.dtype.kind == "c"
        if self.analysis_time + self.time(1, is_complex, False) <= limit:
            self.make_exact()
        return self.analysis_time + self.time(1, is_complex, False) <= limit
