"""What factoring a sparse operand would cost: a guess at first, and exactly on request.

Times are in nanoseconds on one core, and for one slice.
"""

from ... import _tuning
from ..._costs import FITTED, CostModel, time_of
from ..._operands import Operand
from .scaled import ScaledSlice, analyse, saving_by_dissection
from .slices import repeats_of


class FactoringCost:
    """The forecast for one operand. Until it is exact, it errs on the low side."""

    def __init__(self, operand: Operand, model: CostModel = FITTED) -> None:
        self._operand, self._pattern, self._model = operand, operand.sparse_slices().pattern, model
        self._order, self._entries = operand.shape[0], operand.entry_count

    @property
    def is_exact(self) -> bool:
        return self._pattern.analysis is not None

    def analysis_work(self) -> tuple[float, ...]:
        return self._order, self._entries

    @property
    def analysis_time(self) -> float:
        """What knowing exactly would cost."""
        return 0 if self.is_exact else time_of(self._model.analysis, self.analysis_work())

    @property
    def is_solid(self) -> bool:
        """Whether it is like a 3-D mesh. A flat one's separators stay below the root of its count
        of entries."""
        return bool((self._pattern.widest_level / 2) ** 2 > _tuning.WIDEST_FLAT * self._entries)

    def make_exact(self) -> None:
        if not self.is_exact:
            analyse(ScaledSlice.of(self._operand.sparse_slice(0)))

    def _guess(self) -> tuple[float, float]:
        """The entries of the factors and their operations, from the widest level of a search."""
        separator = self._pattern.widest_level / 2
        solid = separator**2
        if self.is_solid:
            solid += _tuning.SOLID_FILL * max(separator**2 - self._order, 0)
        return self._entries + min(separator, 30) * self._order + solid, separator * solid

    @property
    def factor_entries(self) -> float:
        """Those of a symmetric factorization."""
        return self._pattern.analysis.entries if self.is_exact else self._guess()[0]

    def factoring_work(self, is_complex: bool, is_symmetric: bool) -> tuple[float, ...]:
        times, parts, halves = _tuning.FRONT_TIME, 1 + is_complex, 2 - is_symmetric
        if (analysis := self._pattern.analysis) is None:
            entries, flops = self._guess()
            fronts = halves * parts * (times["entry"] * entries + parts * times["flop"] * flops)
        else:
            repeats = repeats_of(self._operand.domain.count, self._operand.domain.dtype)
            saving = halves * parts**2 * saving_by_dissection(analysis, repeats) / repeats
            fronts = analysis.times(is_complex, halves).sum() - saving
        return parts * self._entries, fronts

    def substitution_work(self, width: int, is_complex: bool) -> tuple[float, ...]:
        columns = (1 + is_complex) * (1 + _tuning.SUBSTITUTED_COLUMN * (width - 1))
        return columns * self._entries, columns * self.factor_entries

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
