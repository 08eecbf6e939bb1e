"""Writing a file so that a failure leaves an earlier one whole."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._signals import unfinished_files


@contextmanager
def replacing(path: Path, *, inputs: Iterable[str | Path] = ()) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` if the block succeeds.

    Enter it before the work starts, so that a bad path costs no time.
    """
    target = Path(os.path.realpath(path))
    if target.exists():
        if not target.is_file():
            raise ValueError(f"the output {path} is not a regular file")
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise ValueError(f"the output {path} is also an input; it needs another name")
        if not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    temporary = target.with_name(f".{target.name[:64]}.{os.urandom(4).hex()}.tmp")
    unfinished_files[temporary] = None
    try:
        with open(temporary, "x+b") as file:
            unfinished_files[temporary] = file.fileno()
            yield file
            file.flush()
            os.fsync(file.fileno())
            unfinished_files[temporary] = None
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary), temporary):
            raise OSError(error.errno, f"cannot write: {error.strerror}", str(path)) from None
        raise
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
        del unfinished_files[temporary]
