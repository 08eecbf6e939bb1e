from ..._types import Array

class Passes:
    def __init__(
        self,
        data: Array,
        seen: Array,
        x: Array,
        blurred: Array,
        t: Array,
        weights: Array,
        penalised: tuple[int, int],
        trust: float,
        threshold: float,
        share: float,
    ) -> None: ...
    def advance(self, relaxation: float) -> None: ...

def solve(
    u: Array, z: Array, response: Array, gain: float, weight: float, down: Array, across: Array
) -> None: ...
