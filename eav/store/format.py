"""Telling a whole database of a format that we know from anything else, without changing it."""

from __future__ import annotations

import os
import shlex
import stat
import struct
from io import FileIO
from typing import NamedTuple

from eav.errors import StorageError
from eav.store.failures import damaged
from eav.store.kv import HEADER, KeyValue, get_number, is_intact, with_checksum

FORMAT_VERSION = 2
VERSION_KEY = HEADER + b"eavdb"

_SQLITE = b"SQLite format 3\0"
_LMDB_MAGIC = 0xBEEFC0DE
_LMDB_VERSION = 1  # of the files of LMDB 0.9
_META = struct.Struct("=16xII16xI92xQQ")
_PAGE_SIZES = [1 << bits for bits in range(9, 16)]


class _Meta(NamedTuple):
    """One of the two pages at the start of an LMDB file, each the root of a commit."""

    magic: int
    version: int
    page_size: int
    last_page: int
    commit: int


def version_record() -> tuple[bytes, bytes]:
    return VERSION_KEY, with_checksum(VERSION_KEY, FORMAT_VERSION.to_bytes(8, "little"))


def require_file(path: str) -> None:
    """Refuses a folder or a device."""
    mode = os.stat(path).st_mode
    if stat.S_ISDIR(mode):
        if is_cozo_folder(path):
            raise _cozo(path, "a RocksDB folder")
        hint = f"name a file, such as {os.path.join(path, 'data.eav')}"
        raise StorageError(f"{path} is a folder, not a database", hint=hint, code="format")
    if not stat.S_ISREG(mode):
        raise _foreign(path)


def is_cozo_folder(path: str) -> bool:
    marks = ("CURRENT", os.path.join("data", "CURRENT"), "manifest")
    return any(os.path.isfile(os.path.join(path, mark)) for mark in marks)


def require_whole(path: str, file: FileIO) -> None:
    """Refuses all but an LMDB file that has its pages. Mapping a missing one gives SIGBUS."""
    latest = _latest_meta(path, file)
    size, needed = os.fstat(file.fileno()).st_size, (latest.last_page + 1) * latest.page_size
    if size >= needed:
        return
    from eav.store.pages import page_problems

    # Pages that one commit both took and freed are never written, and may be the last.
    if size % latest.page_size == 0 and not page_problems(path):
        return
    if _latest_meta(path, file) == latest:  # Otherwise a writer has confused the verifier.
        raise _truncated(path, f"it has {size:,} of {needed:,} bytes")


def _latest_meta(path: str, file: FileIO) -> _Meta:
    file.seek(0)
    start = file.read(_PAGE_SIZES[-1] + _META.size)
    if not start:
        hint = "restore it from a backup, or delete it to start a new database"
        raise StorageError(f"{path} is empty, so it is no database", hint=hint, code="format")
    if start.startswith(_SQLITE):
        raise _cozo(path, "an SQLite file")
    first = _Meta(*_META.unpack_from(start.ljust(_META.size, b"\0")))
    if first.magic != _LMDB_MAGIC:
        raise _foreign(path)
    if len(start) < _META.size:
        raise _truncated(path, f"it has {len(start)} bytes")
    if first.version != _LMDB_VERSION or first.page_size not in _PAGE_SIZES:
        raise damaged(path, "its first page is not valid")
    if len(start) < first.page_size + _META.size:
        raise _truncated(path, f"it has {len(start):,} bytes")
    second = _Meta(*_META.unpack_from(start, first.page_size))
    if second[:3] != first[:3]:
        raise damaged(path, "its second page is not valid")
    return second if second.commit > first.commit else first


def commit_on_disk(path: str) -> tuple[int, int] | None:
    """The inode and latest LMDB commit of the file at a path, or None if it cannot be read."""
    try:
        with FileIO(path) as file:
            return os.fstat(file.fileno()).st_ino, _latest_meta(path, file).commit
    except (OSError, StorageError):
        return None


def page_problems_at_rest(path: str) -> list[str] | None:
    """What is wrong with the pages of a whole LMDB file, told without mapping it.

    None if it is no such file, or if a commit came meanwhile.
    """
    from eav.store.pages import page_problems

    if not os.path.isfile(path) or (before := commit_on_disk(path)) is None:
        return None
    with FileIO(path) as file:
        require_whole(path, file)
    found = page_problems(path)
    return found if commit_on_disk(path) == before else None


def require_version(path: str, kv: KeyValue) -> int:
    """The format version, which must be the current one or an older one."""
    record = kv.get(VERSION_KEY)
    if record is None:
        raise _foreign(path)
    if not is_intact(VERSION_KEY, record):
        raise damaged(path, "its format version cannot be read")
    if not 1 <= (version := get_number(kv, VERSION_KEY)) <= FORMAT_VERSION:
        message = f"{path} has format version {version}, and this eavdb reads {FORMAT_VERSION}"
        raise StorageError(message, hint="upgrade eavdb", code="format")
    return version


def older_format(path: str) -> StorageError:
    hint = "connect to it again, or run `eav upgrade` on it"
    return StorageError(f"{path} has an older format", hint=hint, code="format")


def _foreign(path: str) -> StorageError:
    return StorageError(f"{path} is not an eavdb database", code="format")


def _truncated(path: str, how: str) -> StorageError:
    hint = "copy it again, or restore it from a backup"
    return StorageError(f"{path} is truncated: {how}", hint=hint, code="damaged")


def _cozo(path: str, kind: str) -> StorageError:
    return StorageError(
        f"{path} is {kind}, not an eavdb database",
        hint=f"if it is CozoDB's, copy it with `eav import-cozo {shlex.quote(path)} NEW.eav`",
        code="format",
    )
