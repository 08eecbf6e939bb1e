"""The Krylov methods. Each is written once, for any operator and any splitting."""

include "blocks.pxi"
include "preconditioned.pxi"
include "sweeps.pxi"
include "jacobi.pxi"
include "run.pxi"
include "cg.pxi"
include "bicgstab.pxi"
include "gcr.pxi"
include "cycle.pxi"


def method_for(Symmetry symmetry, bint is_linear):
    """The method that suits a `Preconditioned`, and its name."""
    if symmetry == HERMITIAN:
        return ConjugateGradients, "conjugate gradients"
    if not is_linear:  # COCG minimises nothing, so it cannot bear an F⁻¹ that varies
        return GCR, "GCR"
    if symmetry == COMPLEX_SYMMETRIC:
        return ConjugateGradients, "complex symmetric conjugate gradients"
    return BiCGSTAB, "BiCGSTAB"
