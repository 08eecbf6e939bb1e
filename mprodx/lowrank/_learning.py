"""A transform that is learned from the data."""

import numpy as np

from .._kernels.dense import stacks
from .._types import Array


def learned_transform(tensor: Array) -> Array:
    """The unitary M whose first rows gather most of the tubes' energy: their principal axes.

    Kilmer, Horesh, Avron and Newman, "Tensor-tensor algebra for optimal representation and
    compression of multiway data" (2021), take it from the SVD of the same unfolding.
    """
    tubes = tensor.reshape(-1, tensor.shape[-1]).astype(np.promote_types(tensor.dtype, float))
    gram = stacks.multiply(np.ascontiguousarray(tubes.T), tubes.conj())
    return np.ascontiguousarray(np.linalg.eigh(gram)[1].conj().T[::-1])
