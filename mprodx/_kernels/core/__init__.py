"""Views of matrices, the kernels in use, threads, and the parallel loop over slices."""

from . import host  # noqa: F401  (it has to look before `team` loads OpenMP)
