"""Dense LU, with the care of LAPACK's expert drivers."""
