"""The ``mprodx`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from numpy.linalg import LinAlgError

from .._config import show_config
from .._signals import end_cleanly_on_signals
from .._version import __version__
from . import check, complete, compress, config, deblur, decompress, demo, rpca, solve

_COMMANDS = solve, check, deblur, complete, rpca, compress, decompress, config, demo
NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mprodx", description="Solve tensor equations under the M-product.")
    parser.add_argument("--version", action="version", version=f"mprodx {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in _COMMANDS:
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.SUMMARY, description=module.SUMMARY, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    info = commands.add_parser("info", help="show the versions, the kernel and the threads in use")
    info.set_defaults(run=lambda arguments: show_config())
    return parser


def _tell(kind: str, message: object) -> None:
    print(f"mprodx: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv`, it is this process's own."""
    if argv is None:
        end_cleanly_on_signals()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where, **more: _tell("warning", message)
        try:
            arguments = _make_parser().parse_args(argv)
            return arguments.run(arguments) or 0
        except LinAlgError as error:
            _tell("no solution", error)
            return NO_SOLUTION
        except OSError as error:
            _tell("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except MemoryError as error:
            _tell("error", f"not enough memory. {error}")
        except (ValueError, TypeError, ImportError) as error:
            _tell("error", error)
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return INTERRUPTED
    return BAD_INPUT
