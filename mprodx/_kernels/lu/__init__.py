"""Dense LU, scaled and refined as by LAPACK's expert drivers."""
