from enum import IntEnum

class Outcome(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    OUT_OF_STEPS = 2
    DIVERGED = 3
    ROUNDING_LIMITED = 4
