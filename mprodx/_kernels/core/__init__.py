"""Views of matrices, the kernels in use, threads, and the parallel loop over slices."""
