"""Filling in, cleaning and compressing data whose transformed slices have low rank."""

from ._compression import CompressedTensor, compress, load
from ._imputation.impute import Imputation, impute
from ._recovery import Completion, Separation, complete, robust_pca

__all__ = [
    "Completion",
    "CompressedTensor",
    "Imputation",
    "Separation",
    "complete",
    "compress",
    "impute",
    "load",
    "robust_pca",
]
