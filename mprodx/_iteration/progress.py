"""A progress bar, on standard error or in a notebook."""

import contextlib
import functools
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._kernels.core.progress import progress_reporter

_SECONDS_BETWEEN_DRAWS = 0.1


@functools.cache
def _bar_class() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm  # slow to import

    class Bar(tqdm):  # type: ignore[misc]
        monitor_interval = 0  # its thread would stay behind in the host's process

    Bar.set_lock(threading.RLock())  # and so would a lock between processes
    return Bar


class ProgressBar:
    """A bar that stays hidden for the first `delay` seconds."""

    def __init__(self, delay: float = 0.0) -> None:
        self._bar = _bar_class()(
            total=1.0,
            delay=delay,
            miniters=0,
            mininterval=_SECONDS_BETWEEN_DRAWS,
            bar_format="{percentage:3.0f}%|{bar}| {elapsed} {desc}",
        )

    def update(self, fraction: float) -> None:
        self.show(fraction if fraction > self._bar.n else self._bar.n)

    def show(self, fraction: float) -> None:
        """Draw this fraction. Unlike `update` it may go back, for a new phase of the work."""
        self._bar.n = self._bar.last_print_n = max(0.0, min(fraction, 1.0))
        self.tick()

    def tick(self) -> None:
        self._bar.update(0)

    def close(self, summary: str, *, complete: bool) -> None:
        self._bar.n = 1.0 if complete else self._bar.n
        self._bar.set_description_str(summary, refresh=False)
        self._bar.close()


class StepCounter:
    """A context for one run, whose bar says in the end how it went, if it `draws` one at all.

    Attributes
    ----------
    report : takes the fraction done; None if no one is looking.
    ending : the run's status and steps, once they are known.
    """

    ending: tuple[str, int] | None = None

    def __init__(self, draws: bool) -> None:
        self._bar = ProgressBar() if draws else None
        self.report = progress_reporter.get() if self._bar is None else self._bar.update

    def __enter__(self) -> "StepCounter":
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None and self.ending is None:
            self._bar.close("interrupted", complete=False)
        elif self._bar is not None and self.ending is not None:
            status, steps = self.ending
            self._bar.close(f"{status} after {steps} steps", complete=status == "converged")


@contextlib.contextmanager
def progress_bar(delay: float = 0.0) -> Iterator[None]:
    """Shows each long phase of whatever runs in the block. Its clock goes on during a single LU or
    Schur form, which reports nothing."""
    bar, is_over, is_done = ProgressBar(delay), threading.Event(), False

    def keep_time() -> None:
        while not is_over.wait(5 * _SECONDS_BETWEEN_DRAWS):
            bar.tick()

    token = progress_reporter.set(bar.show)
    (clock := threading.Thread(target=keep_time, daemon=True)).start()
    try:
        bar.tick()
        yield
        is_done = True
    finally:
        is_over.set()
        clock.join()
        progress_reporter.reset(token)
        bar.close("done" if is_done else "stopped", complete=is_done)


@contextlib.contextmanager
def whole_run(draws_bar: bool) -> Iterator[Callable[[float], None]]:
    """The reporter for a loop that knows its own progress. The jobs inside it report none."""
    with progress_bar() if draws_bar else contextlib.nullcontext():
        report, token = progress_reporter.get(), progress_reporter.set(None)
        try:
            yield report or (lambda fraction: None)
        finally:
            progress_reporter.reset(token)
