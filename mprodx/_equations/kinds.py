"""The equations that the library solves."""

from .equation import Equation


class Product(Equation):
    """A∗X∗B = C."""

    terms = (("A", "B"),)
    may_omit_a_side = True


class Sylvester(Equation):
    """A∗X + X∗B = C."""

    terms = ("A", None), (None, "B")
    adjoint_signs = (1,)
    singular_when = "an eigenvalue of A plus one of B is 0"
    stable_when = "the eigenvalues of A and B to have real parts of one sign"


class Lyapunov(Equation):
    """A∗X + X∗Aᴴ = C."""

    terms = ("A", None), (None, "Aᴴ")
    adjoint_signs = (1,)
    singular_when = "an eigenvalue of A plus one of Aᴴ is 0"
    stable_when = "the eigenvalues of A to have real parts of one sign"


class Stein(Equation):
    """A∗X∗B + X = C."""

    terms = ("A", "B"), (None, None)
    adjoint_signs = (1, -1)
    singular_when = "an eigenvalue of A times one of B is -1"
    stable_when = "the spectral radii of A and B to have a product below 1"


class GeneralizedSylvester(Equation):
    """A∗X∗B + C∗X∗D = E."""

    terms = ("A", "B"), ("C", "D")
    right_hand_side = "E"
    singular_when = "the pencils A − λC and D + λB share an eigenvalue, or one of them is singular"


class GeneralizedLyapunov(Equation):
    """A∗X∗Eᴴ + E∗X∗Aᴴ = C."""

    terms = ("A", "Eᴴ"), ("E", "Aᴴ")
    adjoint_signs = (1,)
    singular_when = "the pencil A − λE has eigenvalues with λᵢ + conj(λⱼ) = 0, or an infinite one"
