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
    analysis : of a sparse pattern; for a row, and an entry.
    factoring : of a sparse slice; for an entry, and a nanosecond that its fronts are to take.
    substitution : with those factors; for an entry of the slice, and one of the factors.
    set_up : of a Krylov method with SSOR, and its checks; for a row, and an entry.
    step : of that method; for a row, an irregular row, and an entry.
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
    analysis=(240000.0, 150.0, 13.0),  # within 2.6 times, for nine in ten
    factoring=(110000.0, 6.7, 0.62),  # within 1.7 times, for nine in ten
    substitution=(36000.0, 1.9, 0.74),  # within 2.0 times, for nine in ten
    set_up=(340000.0, 0.047, 7.7),  # within 1.7 times, for nine in ten
    step=(0.0, 3.6, 0.0, 0.5),  # within 2.1 times, for nine in ten
    sweep=(4700.0, 1.0, 0.015, 0.038),  # within 1.4 times, for nine in ten
    schur=(190000.0, 250.0, 0.35),  # within 1.2 times, for nine in ten
)


def time_of(rates: Rates, work: Sequence[float]) -> float:
    """The nanoseconds for one call that does these amounts of work."""
    assert len(rates) == 1 + len(work)
    return float(rates[0] + sum(map(operator.mul, rates[1:], work)))
