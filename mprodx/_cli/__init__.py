"""The ``mprodx`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from numpy.linalg import LinAlgError

from .._errors import ConvergenceError
from .._files.reading import taking_notes
from .._signals import end_cleanly_on_signals
from .._version import __version__
from . import check, complete, compress, config, deblur, decompress, demo, impute, info, rpca, solve
from .console import as_a_shell_would, spell_out_what_cannot_be_printed
from .wording import Summary, as_json, in_flags, with_lists_joined

NO_SOLUTION, BAD_INPUT, INTERRUPTED = 1, 2, 130
_COMMANDS = solve, check, deblur, impute, complete, rpca, compress, decompress, config, demo, info


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see {self.prog} --help)")


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mprodx", description="Solve tensor equations under the M-product.")
    parser.add_argument("--version", action="version", version=f"mprodx {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in _COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.SUMMARY,
            description=module.SUMMARY,
            epilog=module.EPILOG,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object instead")
        command.set_defaults(run=module.run)
    return parser


def _run(words: Sequence[str]) -> Summary:
    try:
        arguments = _make_parser().parse_args([*with_lists_joined(words)])
        with taking_notes() as notes:
            summary: Summary = arguments.run(arguments)
    except ConvergenceError as error:
        keys = ("iterations", "residual") if error.result else ()
        return Summary("", {key: getattr(error.result, key) for key in keys}, error)
    except (OSError, MemoryError, ValueError, TypeError, ImportError, LinAlgError) as error:
        return Summary("", {}, error)
    if notes:
        return Summary(
            "\n  ".join([summary.text, *notes]), summary.facts | {"notes": notes}, summary.failure
        )
    return summary


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return in_flags(f"not enough memory. {error}" if isinstance(error, MemoryError) else error)


def _tell(kind: str, message: str) -> None:
    print(f"mprodx: {kind}: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `argv`, it is this process's own."""
    if argv is None:
        end_cleanly_on_signals()
        spell_out_what_cannot_be_printed()
    words, warned = as_a_shell_would(sys.argv[1:]) if argv is None else argv, []

    def show_warning(message: object, *where: object, **more: object) -> None:
        warned.append(in_flags(message))
        _tell("warning", warned[-1])

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        try:
            text, facts, failure = _run(words)
        except KeyboardInterrupt:
            _tell("error", "interrupted")
            return INTERRUPTED
    status = (
        0 if failure is None else NO_SOLUTION if isinstance(failure, LinAlgError) else BAD_INPUT
    )
    if "--json" in words:
        message = failure and _cause(failure)
        print(as_json(facts | {"exit_status": status, "message": message, "warnings": warned}))
    elif text:
        print(text)
    if failure is not None:
        _tell("no solution" if status == NO_SOLUTION else "error", _cause(failure))
    return status
