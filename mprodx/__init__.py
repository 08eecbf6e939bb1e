"""Tensor algebra and equation solvers under the M-product."""

from . import gallery
from ._algebra.products import facewise, mprod, residual
from ._config import get_num_threads, set_num_threads, show_config
from ._errors import ConvergenceError, SingularTensorError
from ._solvers.direct import DirectSolver
from ._solvers.front import solve
from ._solvers.result import Result
from ._solvers.splittings import AOR, SOR
from ._solvers.twostep import TwoStepSolver
from ._transform import Transform, mode3
from ._version import __version__

__all__ = [
    "AOR",
    "SOR",
    "ConvergenceError",
    "DirectSolver",
    "Result",
    "SingularTensorError",
    "Transform",
    "TwoStepSolver",
    "__version__",
    "facewise",
    "gallery",
    "get_num_threads",
    "mode3",
    "mprod",
    "residual",
    "set_num_threads",
    "show_config",
    "solve",
]
