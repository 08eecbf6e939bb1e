"""The one cost model behind ``method="auto"``: what each phase of a solve takes on one core.

A phase's time is a sum of rates, in nanoseconds, times amounts of work. Only the ratios of such
times matter. ``python -m bench.sparse.fit_costs`` measures the phases and prints the rates.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Rates: TypeAlias = tuple[float, ...]


class CostModel(NamedTuple):
    """The rates of each phase. The first is for the call itself.

    Attributes
    ----------
    analysis : of a sparse pattern; for a row, and an entry.
    factoring : of a sparse slice; for an entry, and a nanosecond that its fronts are to take.
    substitution : with those factors; for an entry of the slice, and one of the factors.
    set_up : of a Krylov method with SSOR, and its checks; for a row, and an entry.
    step : of that method; for a row, an irregular row, and an entry.
    sweep : of a Sylvester iteration; for an entry of X, and a product with an entry of A or B.
    schur : a dense side's form; for its order squared, and cubed.
    """

    analysis: Rates
    factoring: Rates
    substitution: Rates
    set_up: Rates
    step: Rates
    sweep: Rates
    schur: Rates


FITTED = CostModel(
    analysis=(0, 450, 20),
    factoring=(0, 0, 1),
    substitution=(0, 8, 2),
    set_up=(0, 0, 0),
    step=(0, 5, 12.5, 0.8),
    sweep=(1e4, 2, 0.4),
    schur=(0, 0, 3),
)


def time_of(rates: Rates, work: Sequence[float]) -> float:
    """The nanoseconds for one call that does these amounts of work."""
    return float(
        rates[0] + sum(rate * amount for rate, amount in zip(rates[1:], work, strict=True))
    )
