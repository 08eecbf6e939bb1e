# Its functions are for other Cython modules only: see coefficient.pxd.
