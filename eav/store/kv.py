"""The narrow interface to an ordered key-value engine, and the layout of keys within it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from struct import Struct
from typing import Protocol, TypeAlias

from zlib_ng.zlib_ng import crc32  # several times as fast as zlib's on a block

from eav.errors import DataError, StorageError
from eav.store.failures import damaged

Buffer: TypeAlias = bytes | memoryview
Record: TypeAlias = tuple[bytes, bytes]

# The first byte of every key says what kind of record it is.
HEADER = b"#"  # the format version, the commit clock and other single numbers
COUNTS = b"$"  # row counts
CATALOG = b"C"  # attributes, relations and rules, by name
VALUES = b"D"  # the dictionary, from value to id
PAGES = b"i"  # the dictionary, from id to value; last, as LMDB packs records appended at the end
LONG_VALUES = b"L"  # values too long for a page of the dictionary
BLOCKS = b"R"  # the blocks of sorted runs
COMMITS = b"T"  # what each commit wrote, and its metadata
DEFINITION_CHANGES = b"V"  # the changes to the catalog, by commit
RECENT_ROWS = b"F"  # the changes to stored relations, for the latest commits

CHECKSUM_BYTES = 8
# The CRC of any bytes followed by their own CRC is this constant.
CRC_RESIDUE = crc32(bytes(CHECKSUM_BYTES))
_NUMBER, _NUMBER_RECORD = Struct("<q"), Struct("<2q")
MAX_RECORD = 1 << 29  # bytes, and so the size of the largest value


class KeyValue(Protocol):
    """One transaction's view of an ordered map. Keys hold 1 to 511 bytes.

    A buffer is good only until the next write or the end of the transaction: copy what you keep.
    """

    def get(self, key: bytes) -> Buffer | None: ...

    def get_many(self, keys: Sequence[bytes]) -> list[Buffer | None]: ...

    def seek(self, key: bytes) -> tuple[bytes, memoryview] | None:
        """The first record at or after a key."""

    def scan(self, start: bytes, reverse: bool = False) -> Iterator[tuple[Buffer, Buffer]]:
        """The records at or after a key; with `reverse`, those at or before it, last first.

        Do not write until done with the iterator.
        """

    def keys(self, prefix: bytes) -> list[bytes]:
        """The keys that start with a prefix. Their records are not read."""

    def put(self, key: bytes, value: bytes) -> None: ...

    def put_many(self, records: Iterable[tuple[bytes, bytes]]) -> None: ...

    def delete(self, key: bytes) -> None: ...


def with_prefix(kv: KeyValue, prefix: bytes) -> Iterator[tuple[bytes, Buffer]]:
    for key, value in kv.scan(prefix):
        if key[: len(prefix)] != prefix:
            return
        yield bytes(key), value


def delete_prefix(kv: KeyValue, prefix: bytes) -> None:
    for key in kv.keys(prefix):
        kv.delete(key)


def with_checksum(key: bytes, payload: Buffer | bytearray) -> bytes:
    """A payload followed by a checksum of it and its key. Every record has one."""
    if len(payload) > MAX_RECORD:
        message = f"a value takes {len(payload):,} bytes, and the limit is {MAX_RECORD:,}"
        raise DataError(message, hint="store it in parts, or store where it is", code="limit")
    return b"".join((payload, _NUMBER.pack(crc32(payload, crc32(key)))))


def is_intact(key: Buffer, record: Buffer) -> bool:
    return crc32(record, crc32(key)) == CRC_RESIDUE


def verify(key: Buffer, record: Buffer) -> None:
    """Raises unless a record matches its checksum."""
    if crc32(record, crc32(key)) != CRC_RESIDUE:
        raise checksum_failure(key)


def checksum_failure(key: Buffer) -> StorageError:
    return damaged("the database", f"the record {key[:32].hex()} fails its checksum")


def checked_records(kv: KeyValue, prefix: bytes) -> Iterator[Record]:
    """Verified copies of the records under a prefix."""
    for key, record in with_prefix(kv, prefix):
        verify(key, record)
        yield key, bytes(record)


def get_record(kv: KeyValue, key: bytes) -> bytes | None:
    """The verified payload of a record."""
    if (record := kv.get(key)) is None:
        return None
    verify(key, record)
    return bytes(record[:-CHECKSUM_BYTES])


def put_record(kv: KeyValue, key: bytes, payload: bytes) -> None:
    kv.put(key, with_checksum(key, payload))


def get_number(kv: KeyValue, key: bytes, default: int = 0) -> int:
    record = kv.get(key)
    return default if record is None else _NUMBER.unpack_from(record)[0]


def put_number(kv: KeyValue, key: bytes, number: int) -> None:
    kv.put(key, _NUMBER_RECORD.pack(number, crc32(_NUMBER.pack(number), crc32(key))))


def add_to_number(kv: KeyValue, key: bytes, change: int) -> None:
    if (record := kv.get(key)) is not None:
        change += _NUMBER.unpack_from(record)[0]
    kv.put(key, _NUMBER_RECORD.pack(change, crc32(_NUMBER.pack(change), crc32(key))))


def commit_key(kind: bytes, commit: int) -> bytes:
    """The key, or the start of the keys, of a commit's records of some kind. No id is negative."""
    return kind + max(commit, 0).to_bytes(8)


def commit_of(key: Buffer) -> int:
    return int.from_bytes(key[1:9])
