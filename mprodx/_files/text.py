"""Text files in any encoding, compressed or not, and the numbers that people write in them."""

import codecs
import gzip
import math
import re
from pathlib import Path

from .._system import memory_size
from .reading import BadFileError

GZIP = b"\x1f\x8b"
_BYTES_TO_PARSE_ONE = 32  # memory for each byte of text, once it is cut into Python's strings
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NO_VALUE = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "?", "-", "--", "–", "—", "err"}


def encoding_of(raw: bytes) -> tuple[bytes, str]:
    """The byte order mark, and the codec. Numbers look the same in every 8-bit encoding."""
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return mark, name
    if raw[:2].count(0) == 1:
        return b"", "utf-16-le" if raw[0] else "utf-16-be"
    try:
        raw.decode()
    except UnicodeDecodeError:
        return b"", "cp1252"
    return b"", "utf-8"


def decode(raw: bytes) -> str:
    mark, encoding = encoding_of(raw)
    return raw[len(mark) :].decode(encoding, "replace")


def read_text_bytes(path: Path) -> bytes:
    limit, raw = memory_size() / _BYTES_TO_PARSE_ONE, bytearray()
    with open(path, "rb") as plain:
        file = gzip.open(plain) if plain.peek(2)[:2] == GZIP else plain  # noqa: SIM115
        while block := file.read(1 << 20):
            raw += block
            if len(raw) > limit:
                raise BadFileError(
                    f"holds more than {limit / 1e9:.2g} GB of text, which is too much for this "
                    f"machine's {memory_size() / 1e9:.3g} GB of memory; it needs a binary format"
                )
    if "\0" in decode(bytes(raw)):
        raise BadFileError("is not a text file")
    return bytes(raw)


def read_lines(path: Path) -> list[str]:
    return re.sub("\r\n?", "\n", decode(read_text_bytes(path)).rstrip("\x1a")).split("\n")


def with_plain_exponents(text: str) -> str:
    """The text with Fortran's exponents and typographic minus signs as Python writes them.

    Fortran writes 1.5D+02, and has no room for the letter in 0.1250-101.
    """
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", re.sub("[−–]", "-", text))
    return re.sub(r"(?<![\w.])(\d?\.\d+)([-+][1-3]\d\d)(?![\w.])", r"\1e\2", text)


def as_number(cell: str) -> float | complex | None:
    """The cell's number: NaN for a missing value, and None for what is no number.

    The decimal mark is a point.
    """
    if "_" in cell:  # which Python would pass over
        return None
    try:
        return float(cell)
    except ValueError:
        if cell.lower() in _NO_VALUE:
            return math.nan
    try:
        return float(cell := with_plain_exponents(cell))
    except ValueError:
        # "i" and "j" are names, and (1.5) may be an accountant's −1.5.
        if not re.search(r"\d.*[ijIJ]", cell):
            return None
    try:
        return complex(re.sub(r"[iI](?=\)?$)", "j", re.sub(r" *([-+]) *", r"\1", cell)))
    except ValueError:
        return None
