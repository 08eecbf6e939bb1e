"""The equations that ``--equation`` names."""

import argparse
from collections.abc import Collection, Iterable

from .._solvers.axb.solve import AXB
from .._solvers.least_squares.lstsq import LSTSQ
from .._solvers.sylvester.generalized import GENERALIZED_SYLVESTER
from .._solvers.sylvester.lyapunov import GENERALIZED_LYAPUNOV, LYAPUNOV
from .._solvers.sylvester.stein import STEIN
from .._solvers.sylvester.sylvester import SYLVESTER

RECIPES = {
    "axb": AXB,
    "sylvester": SYLVESTER,
    "generalized-sylvester": GENERALIZED_SYLVESTER,
    "lyapunov": LYAPUNOV,
    "generalized-lyapunov": GENERALIZED_LYAPUNOV,
    "stein": STEIN,
    "lstsq": LSTSQ,
    "tikhonov": LSTSQ,
}


def refuse_unused(
    arguments: argparse.Namespace, flags: Iterable[str], usable: Collection[str]
) -> None:
    for name in sorted(set(flags) - set(usable)):
        raise ValueError(f"--{name} is given, but --equation {arguments.equation} cannot use it")
