# Its functions are for other Cython modules only: see expert_lu.pxd.
