from enum import IntEnum

from ..._types import Array

class Status(IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STAGNATED = 2
    MAXITER = 3
    DIVERGED = 4
    STOPPED = 5

class StoppingRule:
    tolerance: float
    start: float

    def __init__(
        self,
        tolerance: float,
        start: float,
        c_norm: float,
        limit: int,
        transient: int = 0,
        counts_steps: bool = False,
        is_single: bool = False,
    ) -> None: ...
    @property
    def limit(self) -> int: ...
    @property
    def counts_steps(self) -> bool: ...
    def judge(self, size: float, steps: int, finding: Status = ...) -> Status: ...
    def judge_correction(
        self, before: float, after: float, steps: int, inner: Status = ...
    ) -> Status: ...
    def keeps_best(self, status: Status, inner: Status) -> bool: ...

def worst_status(statuses: Array) -> Status: ...
def share_of(target: float, by_size: float, by_count: float) -> float: ...
def share_out(target: float, weights: Array, norms: Array, total: float) -> Array: ...
