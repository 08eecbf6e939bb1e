# Its functions are for other Cython modules only: see native_solver.pxd.
