"""A text table as its cells, which can be written back with every untouched character as it was."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from .tables import COMMENT
from .text import encoding_of, read_text_bytes

_QUOTED = r'"(?:[^"]|"")*"'


@dataclass
class Line:
    """One line of a sheet. `pieces` are the raw cells, with what separates them in between."""

    number: int
    pieces: list[str]

    @property
    def cells(self) -> list[str]:
        """The line's cells, without their quotes and outer spaces."""
        bare = (piece.strip() for piece in self.pieces[::2])
        return [
            x[1:-1].replace('""', '"').strip() if x[:1] == '"' == x[1:][-1:] else x for x in bare
        ]

    def put(self, column: int, text: str, delimiter: str) -> None:
        while len(self.pieces) <= 2 * column:
            self.pieces += [delimiter, ""]
        old = self.pieces[2 * column]
        is_quoted = '"' in old or (text and delimiter in text)
        self.pieces[2 * column] = old[: len(old) - len(old.lstrip())] + (
            f'"{text}"' if is_quoted else text
        )

    def copy(self) -> "Line":
        return replace(self, pieces=[*self.pieces])


def _delimiter_of(text: str) -> str:
    """The first delimiter that splits nearly all lines alike.

    A space stands for any run of blanks.
    """
    if declared := re.match(r'"?sep=(.)"?\s', text):
        return declared[1]
    lines = [x for x in re.sub(_QUOTED, "q", text).splitlines() if x.strip()]
    lines = [line for line in lines if not COMMENT.match(line)] or lines
    sample = lines[:: len(lines) // 500 + 1]
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in sample) > len(sample):
            is_decimal = delimiter == "," and re.search(r"\d,\d+ +[-+]?\d+,\d", sample[-1])
            return " " if is_decimal else delimiter
    return " " if 2 * sum(len(line.split()) > 1 for line in sample) > len(sample) else ";"


class Sheet:
    def __init__(self, path: Path) -> None:
        self._mark, self._encoding = encoding_of(raw := read_text_bytes(path))
        text = raw[len(self._mark) :].decode(self._encoding, "surrogateescape")
        self.delimiter = _delimiter_of(text)
        self._newline = found[0] if (found := re.search("\r\n?|\n", text)) else "\n"
        self._ending = text[len(body := text.rstrip("\r\n\x1a")) :]
        between, inside = re.escape(self.delimiter), rf"[^{re.escape(self.delimiter)}\r\n]*"
        if self.delimiter == " ":
            between, inside = r"[ \t]+(?=[^ \t\r\n])", r"[ \t]*[^ \t\r\n]*(?:[ \t]+(?![^\r\n]))?"
        cell = re.compile(rf"( *{_QUOTED} *(?={between}|[\r\n]|$)|{inside})({between}|\r\n?|\n|$)")
        self.lines, at, number = [Line(1, [])], 0, 1
        while found := cell.match(body, at):
            self.lines[-1].pieces.append(found[1])
            at, number = found.end(), number + found[1].count("\n")
            if not found[2]:
                break
            if found[2][0] in "\r\n":
                self.lines.append(Line(number := number + 1, []))
            else:
                self.lines[-1].pieces.append(found[2])
        assert at == len(body)

    def write(self, file: BinaryIO) -> None:
        text = self._newline.join("".join(line.pieces) for line in self.lines) + self._ending
        file.write(self._mark + text.encode(self._encoding, "surrogateescape"))
