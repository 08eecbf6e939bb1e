"""The one cost model behind ``method="auto"``: what each phase of a solve takes on one core.

A phase's time is a sum of rates, in nanoseconds, times amounts of work. Only the ratios of such
times matter. ``python -m bench.sparse.fit_costs`` measures the phases and prints the rates.
"""

import operator
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Rates: TypeAlias = tuple[float, ...]


class CostModel(NamedTuple):
    """The rates of each phase. The first is for the call itself.

    Attributes
    ----------
    analysis : of a sparse pattern; for a row, an entry, and an entry that its factors may have.
    factoring : of a sparse slice; for an entry, and a nanosecond that its fronts are to take, by
        the analysis or by a guess.
    substitution : with those factors; for an entry of the slice, and one of the factors; and the
        same for each further column.
    set_up : of a Krylov method with SSOR, and its checks; for a row, and an entry.
    step : of that method; for a row and an entry, on a single column; and on one in a block.
    sweep : of Jacobi on a Sylvester equation; for an entry of X, and a product with an entry of a
        dense side, and of a sparse one.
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
    analysis=(260000.0, 170.0, 22.0, 0.074),  # within 2.1 times, for nine in ten
    factoring=(100000.0, 18.0, 0.44, 0.37),  # within 2.1 times, for nine in ten
    substitution=(31000.0, 2.9, 0.73, 1.3, 0.12),  # within 1.9 times, for nine in ten
    set_up=(410000.0, 24.0, 4.1),  # within 1.7 times, for nine in ten
    step=(0.0, 4.4, 0.52, 1.4, 0.064),  # within 1.8 times, for nine in ten
    sweep=(3100.0, 1.4, 0.016, 0.0),  # within 1.5 times, for nine in ten
    schur=(170000.0, 250.0, 0.27),  # within 1.2 times, for nine in ten
)


def time_of(rates: Rates, work: Sequence[float]) -> float:
    """The nanoseconds for one call that does these amounts of work."""
    assert len(rates) == 1 + len(work)
    return float(rates[0] + sum(map(operator.mul, rates[1:], work)))
