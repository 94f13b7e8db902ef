"""A temporary file for what a large write would otherwise hold in memory."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, NamedTuple

import numpy as np

from eav.errors import StorageError
from eav.values.columns import narrowed
from eav.values.words import Words


class SpillFile:
    """It is made by the first write, and gone once the `with` block is left."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def __enter__(self) -> SpillFile:
        return self

    def __exit__(self, *_: object) -> None:
        if self._file is not None:
            self._file.close()

    def write(self, data: bytes | memoryview) -> int:
        """Returns where the data starts."""
        from tempfile import TemporaryFile

        with _explaining():
            if self._file is None:
                self._file = TemporaryFile(buffering=0)  # noqa: SIM115
            start, rest = self._file.seek(0, os.SEEK_END), memoryview(data).cast("B")
            while rest:
                rest = rest[self._file.write(rest) :]
        return start

    def read(self, start: int, size: int) -> bytes:
        assert self._file is not None
        parts = []
        with _explaining():
            self._file.seek(start)
            while size and (part := self._file.read(size)):
                parts.append(part)
                size -= len(part)
        return b"".join(parts)

    def keep(self, words: Words) -> SpilledColumn:
        """Writes a column in few bytes, and one that is constant in none."""
        if not len(words) or words.min() == words.max():
            return SpilledColumn(self, len(words), int(words[0]) if len(words) else 0, None, 0)
        base, offsets = narrowed(words)
        start = self.write(np.ascontiguousarray(offsets).data)
        return SpilledColumn(self, len(words), base, offsets.dtype, start)


class SpilledColumn(NamedTuple):
    file: SpillFile
    size: int
    base: int
    dtype: np.dtype | None
    start: int

    def read(self, low: int = 0, high: int | None = None) -> Words:
        count = (self.size if high is None else high) - low
        if self.dtype is None:
            return np.full(count, self.base, np.int64)
        width = self.dtype.itemsize
        data = self.file.read(self.start + low * width, count * width)
        words: Words = np.add(np.frombuffer(data, self.dtype), self.base, dtype=np.int64)
        return words


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        raise StorageError(
            f"cannot use a temporary file: {cause.strerror or cause}",
            hint="a large write needs one: set TMPDIR to a folder with room",
            code="full",
        ) from cause
