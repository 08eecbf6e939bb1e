"""A one-line progress bar on standard error."""

import math
import sys
import time

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._drawn_at = -math.inf
        self._fraction = 0.0

    def update(self, fraction: float) -> None:
        if fraction > self._fraction:
            self._fraction = min(fraction, 1.0)
        if time.monotonic() - self._drawn_at >= _SECONDS_BETWEEN_DRAWS:
            self._draw("")

    def close(self, summary: str, *, complete: bool) -> None:
        if complete:
            self._fraction = 1.0
        self._draw(f" {summary}\n")

    def _draw(self, ending: str) -> None:
        self._drawn_at = time.monotonic()
        bar = "#" * round(_WIDTH * self._fraction)
        seconds = self._drawn_at - self._start
        line = f"\r[{bar:<{_WIDTH}}] {self._fraction:4.0%} {seconds:.1f} s{ending}"
        print(line, end="", file=sys.stderr, flush=True)
