"""``mprodx config``: what a C or Fortran build needs to know."""

import argparse
from pathlib import Path

from .._config import get_include, get_library
from .._system import HAS_RUN_PATHS, for_shell
from .wording import Summary

SUMMARY = "print the flags and paths for building a C or Fortran program with libmprodx"
EPILOG = """example:
  cc program.c $(mprodx config --cflags --libs)"""

_QUESTIONS = {
    "cflags": "the compiler's flags",
    "libs": "the linker's flags",
    "library-dir": "the library's folder, which on Windows has to be on a program's PATH",
    "cmake-dir": "the value for mprodx_DIR",
    "fortran-source": "the file with the Fortran module, to compile with your program",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, meaning in _QUESTIONS.items():
        parser.add_argument(f"--{name}", action="store_true", help=meaning)


def run(arguments: argparse.Namespace) -> Summary:
    # Windows takes forward slashes too, and neither CMake nor a POSIX shell there takes any other.
    library, include = Path(get_library()).parent, Path(get_include()).as_posix()
    folder = library.as_posix()
    run_path = [f"-Wl,-rpath,{folder}"] if HAS_RUN_PATHS else []
    answers = {
        "cflags": for_shell(f"-I{include}"),
        "libs": " ".join(map(for_shell, [f"-L{folder}", *run_path, "-lmprodx"])),
        "library_dir": str(library),
        "cmake_dir": f"{folder}/cmake/mprodx",
        "fortran_source": f"{include}/mprodx.f90",
    }
    asked = [answer for name, answer in answers.items() if getattr(arguments, name)]
    if not asked and not arguments.json:
        raise ValueError(f"config needs one of --{', --'.join(_QUESTIONS)}")
    return Summary(" ".join(asked), answers)
