"""The equations: their shapes, their left-hand sides and their residuals."""

from .equation import Equation
from .kinds import GeneralizedLyapunov, GeneralizedSylvester, Lyapunov, Product, Stein, Sylvester

__all__ = [
    "Equation",
    "GeneralizedLyapunov",
    "GeneralizedSylvester",
    "Lyapunov",
    "Product",
    "Stein",
    "Sylvester",
]
