"""Decodes the text files that users give: scripts, and data to import."""

from __future__ import annotations

import codecs
import os

from eav.errors import DataError

_MARKS = (  # The mark of little-endian UTF-32 starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 4096


def encoding_of(data: bytes, stated: str | None = None) -> str:
    """The encoding that the start of a file marks, or else the stated one, or else a Unicode one.

    A legacy code page is never guessed, because any bytes are valid in most of them.
    """
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if stated is not None:
        return stated
    sample = data[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) // 8:  # In UTF-16, half of each ASCII character is zero.
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark, and with every line ending in a newline."""
    encoding = encoding_of(data, encoding)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise DataError(f"{encoding} is not the name of an encoding", code="encoding") from None
    except UnicodeDecodeError as cause:
        line = _one_line_end(data[: cause.start].decode(encoding, "replace")).count("\n") + 1
        raise DataError(
            f"line {line} of {name} is not {encoding.upper()}: it has the byte "
            f"{data[cause.start]:#04x}",
            hint="save the file as UTF-8, or name its encoding, as in --encoding cp1252",
            code="encoding",
        ) from None
    if "\0" in text:
        raise DataError(f"{name} is not a text file", code="encoding")
    return _one_line_end(text.lstrip("\ufeff").removesuffix("\x1a"))  # DOS ends a file in Ctrl-Z.


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The decoded text of the file at a path."""
    try:
        with open(path, "rb") as file:
            data = file.read()
    except OSError as cause:
        raise DataError(f"cannot read {path}: {cause.strerror}", code="file") from None
    return decode(data, os.fspath(path), encoding)


def _one_line_end(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
