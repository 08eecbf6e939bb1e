from enum import IntEnum

class Symmetry(IntEnum):
    GENERAL = 0
    HERMITIAN = 1
    COMPLEX_SYMMETRIC = 2
