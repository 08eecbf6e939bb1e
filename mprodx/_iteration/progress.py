"""A one-line progress bar on standard error."""

import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator

from .._kernels.core.outlet import progress_outlet

_WIDTH = 30
_SECONDS_BETWEEN_DRAWS = 0.1


class ProgressBar:
    """It stays hidden for the first `delay` seconds."""

    def __init__(self, delay: float = 0.0) -> None:
        self._start, self._delay = time.monotonic(), delay
        self._drawn_at = -math.inf
        self._fraction = 0.0

    def update(self, fraction: float) -> None:
        self.show(fraction if fraction > self._fraction else self._fraction)

    def show(self, fraction: float) -> None:
        """Unlike `update` it may go back, for a new phase of the work."""
        self._fraction = min(fraction, 1.0)
        self.tick()

    def tick(self) -> None:
        if time.monotonic() - self._drawn_at >= _SECONDS_BETWEEN_DRAWS:
            self._draw("")

    def close(self, summary: str, *, complete: bool) -> None:
        if complete:
            self._fraction = 1.0
        self._draw(f" {summary}\n")

    def _draw(self, ending: str) -> None:
        if (seconds := time.monotonic() - self._start) < self._delay:
            return
        self._drawn_at = time.monotonic()
        bar = "#" * round(_WIDTH * self._fraction)
        line = f"\r[{bar:<{_WIDTH}}] {self._fraction:4.0%} {seconds:.1f} s{ending}"
        print(line, end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def progress_bar(delay: float = 0.0) -> Iterator[None]:
    """Shows each long phase of whatever runs in the block. Its clock goes on during a single LU or
    Schur form, which reports nothing."""
    bar, is_over, is_done = ProgressBar(delay), threading.Event(), False

    def keep_time() -> None:
        while not is_over.wait(5 * _SECONDS_BETWEEN_DRAWS):
            bar.tick()

    token = progress_outlet.set(bar.show)
    (clock := threading.Thread(target=keep_time, daemon=True)).start()
    try:
        bar.tick()
        yield
        is_done = True
    finally:
        is_over.set()
        clock.join()
        progress_outlet.reset(token)
        bar.close("done" if is_done else "stopped", complete=is_done)


@contextlib.contextmanager
def whole_run(draws_bar: bool) -> Iterator[Callable[[float], None]]:
    """For a loop that reports its own progress. The jobs inside it then report none."""
    with progress_bar() if draws_bar else contextlib.nullcontext():
        report, token = progress_outlet.get(), progress_outlet.set(None)
        try:
            yield report or (lambda fraction: None)
        finally:
            progress_outlet.reset(token)
