"""Consoles that expand no wildcards, or have no room for the symbols of equations."""

import codecs
import glob
import io
import sys
import unicodedata
from collections.abc import Sequence

from .._system import SHELL_EXPANDS_WILDCARDS

_SPELLINGS = {"∗": "*", "×": "x", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "‖": "||", "…": "..."}
_SPELLINGS |= {"ᴴ": "^H", "λ": "lambda", "·": "*"}


def as_a_shell_would(words: Sequence[str]) -> Sequence[str]:
    """The words with their wildcards expanded, where the shell has not done that.

    A pattern that fits several files stays, and so means a tensor's slices.
    """

    def expanded(word: str) -> str:
        if not {*"*?"} & {*word}:
            return word
        pattern = word[1:-1] if word[0] == word[-1] == "'" else word  # cmd.exe passes them on
        return files[0] if len(files := glob.glob(pattern.replace("[", "[[]"))) == 1 else pattern

    return words if SHELL_EXPANDS_WILDCARDS else [*map(expanded, words)]


def _spelt(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if (name := unicodedata.name(letter, "")).startswith("GREEK SMALL LETTER "):
        return name.split()[3].lower()
    return ascii(letter)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def spell_out_what_cannot_be_printed() -> None:
    codecs.register_error("mprodx", _spell_out)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name != "utf-8":
            stream.reconfigure(errors="mprodx")
