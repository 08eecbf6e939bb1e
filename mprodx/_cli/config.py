"""``mprodx config``: what a C or Fortran build needs to know."""

import argparse
import os
import re
import shlex

from .._config import get_include, get_library
from .wording import Summary

SUMMARY = "print the flags and paths for building a C or Fortran program with libmprodx"
EPILOG = """example:
  cc program.c $(mprodx config --cflags --libs)"""

_QUESTIONS = {
    "cflags": "the compiler's flags",
    "libs": "the linker's flags",
    "cmake-dir": "the value for mprodx_DIR",
    "fortran-source": "the file with the Fortran module, to compile with your program",
}


def _quoted(flag: str) -> str:
    """A shell's $(…) keeps quotes, so letters that only shlex takes for unsafe get none."""
    return shlex.quote(flag) if re.search(r"[^\w@%+=:,./\-\x80-\U0010ffff]", flag) else flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name, meaning in _QUESTIONS.items():
        parser.add_argument(f"--{name}", action="store_true", help=meaning)


def run(arguments: argparse.Namespace) -> Summary:
    folder = os.path.dirname(get_library())
    answers = {
        "cflags": _quoted(f"-I{get_include()}"),
        "libs": " ".join(map(_quoted, [f"-L{folder}", f"-Wl,-rpath,{folder}", "-lmprodx"])),
        "cmake_dir": os.path.join(folder, "cmake", "mprodx"),
        "fortran_source": os.path.join(get_include(), "mprodx.f90"),
    }
    asked = [answer for name, answer in answers.items() if getattr(arguments, name)]
    if not asked and not arguments.json:
        raise ValueError(f"config needs one of --{', --'.join(_QUESTIONS)}")
    return Summary(" ".join(asked), answers)
