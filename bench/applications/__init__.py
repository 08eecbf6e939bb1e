"""Pictures, low rank, gradients, C and Dask."""
