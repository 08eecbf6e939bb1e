"""Tensor algebra and equation solvers under the M-product."""

from . import _signals  # noqa: F401  (first, for Ctrl-C while the command starts)

# isort: split
import importlib as _importlib
import typing as _typing

from ._algebra.predicates import classify_splitting, is_diagonally_dominant, is_hpd, is_nonnegative
from ._algebra.products import facewise, mprod, residual
from ._capi.table import capsule as _C_API  # noqa: F401  (mprodx.h imports it)
from ._config import get_include, get_library, get_num_threads, set_num_threads, show_config
from ._errors import ConvergenceError, SingularTensorError
from ._operands import SparseTensor
from ._result import Result
from ._solvers.axb.auto_solver import AutoSolver
from ._solvers.axb.direct import DirectSolver
from ._solvers.axb.solve import solve
from ._solvers.axb.twostep import TwoStepSolver
from ._solvers.operators import as_operator
from ._splittings.aor import AOR, SOR
from ._splittings.approximate_inverse import ApproximateInverse
from ._splittings.ilu import ILU
from ._splittings.multigrid.splitting import Multigrid
from ._splittings.report import ConvergenceReport
from ._splittings.ssor import SSOR
from ._transform import Transform, mode3
from ._version import __version__

if _typing.TYPE_CHECKING:
    from . import gallery
    from . import imaging as imaging
    from . import lowrank as lowrank
    from . import plot as plot
    from ._algebra.decompositions import cholesky, eigh, qr, svd, svt
    from ._algebra.drazin import drazin
    from ._algebra.elementary import adjoint, block, eye, inv, pinv, power
    from ._algebra.exponential import expm
    from ._algebra.norms import cond, eigvals, multirank, norm, spectral_radius, svdvals, tubal_rank
    from ._algebra.square_root import sqrtm
    from ._solvers.factored.equations import gramian_factor, solve_sylvester_factored
    from ._solvers.least_squares.lstsq import general_solution, is_consistent, lstsq
    from ._solvers.least_squares.tikhonov import TikhonovResult, TikhonovSolver, tikhonov
    from ._solvers.sylvester.generalized import solve_generalized_sylvester
    from ._solvers.sylvester.lyapunov import solve_lyapunov
    from ._solvers.sylvester.stein import solve_stein
    from ._solvers.sylvester.sylvester import SylvesterSolver, solve_sylvester

__all__ = [
    "AOR",
    "ILU",
    "SOR",
    "SSOR",
    "ApproximateInverse",
    "AutoSolver",
    "ConvergenceError",
    "ConvergenceReport",
    "DirectSolver",
    "Multigrid",
    "Result",
    "SingularTensorError",
    "SparseTensor",
    "SylvesterSolver",
    "TikhonovResult",
    "TikhonovSolver",
    "Transform",
    "TwoStepSolver",
    "__version__",
    "adjoint",
    "as_operator",
    "block",
    "cholesky",
    "classify_splitting",
    "cond",
    "drazin",
    "eigh",
    "eigvals",
    "expm",
    "eye",
    "facewise",
    "gallery",
    "general_solution",
    "get_include",
    "get_library",
    "get_num_threads",
    "gramian_factor",
    "inv",
    "is_consistent",
    "is_diagonally_dominant",
    "is_hpd",
    "is_nonnegative",
    "lstsq",
    "mode3",
    "mprod",
    "multirank",
    "norm",
    "pinv",
    "power",
    "qr",
    "residual",
    "set_num_threads",
    "show_config",
    "solve",
    "solve_generalized_sylvester",
    "solve_lyapunov",
    "solve_stein",
    "solve_sylvester",
    "solve_sylvester_factored",
    "spectral_radius",
    "sqrtm",
    "svd",
    "svdvals",
    "svt",
    "tikhonov",
    "tubal_rank",
]

# These load on first use, which keeps `import mprodx` short.
_DEFERRED = {
    "._algebra.decompositions": "cholesky eigh qr svd svt",
    "._algebra.elementary": "adjoint block eye inv pinv power",
    "._algebra.drazin": "drazin",
    "._algebra.exponential": "expm",
    "._algebra.square_root": "sqrtm",
    "._algebra.norms": "cond eigvals multirank norm spectral_radius svdvals tubal_rank",
    "._solvers.least_squares.lstsq": "general_solution is_consistent lstsq",
    "._solvers.least_squares.tikhonov": "TikhonovResult TikhonovSolver tikhonov",
    "._solvers.factored.equations": "gramian_factor solve_sylvester_factored",
    "._solvers.sylvester.generalized": "solve_generalized_sylvester",
    "._solvers.sylvester.lyapunov": "solve_lyapunov",
    "._solvers.sylvester.stein": "solve_stein",
    "._solvers.sylvester.sylvester": "SylvesterSolver solve_sylvester",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("gallery", "imaging", "lowrank", "plot"):
            return _importlib.import_module(f".{name}", __name__)
        for module, names in _DEFERRED.items():
            if name in names.split():
                value = globals()[name] = getattr(_importlib.import_module(module, __name__), name)
                return value
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
