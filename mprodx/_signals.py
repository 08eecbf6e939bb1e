"""How the ``mprodx`` command ends on a signal. A host program's handlers are never touched."""

import contextlib
import os
import signal
import sys

from ._system import ENDING_SIGNALS

# With their descriptors while they are open, since Windows does not remove an open file.
unfinished_files: dict["os.PathLike[str]", int | None] = {}


def _end(number: int, frame: object) -> None:
    """Remove unfinished files, and end the process at once.

    An exception could be swallowed, or printed, by whichever import it lands in.
    """
    for path, descriptor in unfinished_files.items():
        with contextlib.suppress(OSError):
            if descriptor is not None:
                os.close(descriptor)
        with contextlib.suppress(OSError):
            os.unlink(path)
    with contextlib.suppress(OSError, RuntimeError, ValueError):
        os.write(2, b"mprodx: error: interrupted\n")
        sys.stdout.flush()
    os._exit(128 + number)


def end_cleanly_on_signals() -> None:
    for number in ENDING_SIGNALS:
        if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
            with contextlib.suppress(ValueError):  # off the main thread
                signal.signal(number, _end)


def _is_the_command() -> bool:
    name = sys.argv[0] if getattr(sys, "argv", None) else ""
    if name == "-m" and len(sys.orig_argv) >= len(sys.argv):  # the module is not yet found
        return sys.orig_argv[-len(sys.argv)] in ("mprodx", "-mmprodx")
    return os.path.basename(name) in ("mprodx", "mprodx.exe")


# Importing NumPy and SciPy is most of a short command's life.
if _is_the_command():
    end_cleanly_on_signals()
