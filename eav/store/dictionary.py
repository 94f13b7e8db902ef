"""The persistent dictionary between ids and the encodings of the values that they stand for.

From value to id there is one key per value, in value order, so a range of values is a range of
keys. From id to value, consecutive serial numbers share a page.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from eav.errors import StorageError
from eav.store import kv as records
from eav.store.kv import HEADER, LONG_VALUES, PAGES, VALUES, Buffer, KeyValue
from eav.values.words import SERIAL_MASK, make_id

KEY_PREFIX = 200  # a longer value is keyed by this much of it, and a hash
PAGE_ENTRIES = 64
_PAGE_ENTRY_BYTES = 120  # a longer value has a record of its own, and an empty entry in its page
_OFFSETS = struct.Struct(f"<{PAGE_ENTRIES + 1}H")
_ENTRY = struct.Struct("<2H")
_WORD = struct.Struct("<q")
_NEXT_SERIAL = HEADER + b"serial"


def value_key(encoded: bytes) -> bytes:
    if len(encoded) <= KEY_PREFIX:
        return VALUES + encoded
    from hashlib import blake2b

    return VALUES + encoded[:KEY_PREFIX] + blake2b(encoded, digest_size=20).digest()


def find(kv: KeyValue, encoded: bytes) -> int | None:
    """The id of a value, if it has one."""
    found = kv.get(value_key(encoded))
    return None if found is None else _WORD.unpack(found)[0]


def find_many(kv: KeyValue, encodings: Sequence[bytes]) -> list[int | None]:
    unpack = _WORD.unpack
    found = kv.get_many(list(map(value_key, encodings)))
    return [None if word is None else unpack(word)[0] for word in found]


def walk(kv: KeyValue, low: bytes, high: bytes) -> Iterator[tuple[bytes, int]]:
    """The id of every value whose encoding is from `low` to `high`, after the start of that.

    They come in value order, except among long values that start alike; those near a bound may
    lie beyond it.
    """
    last = high[:KEY_PREFIX]
    for key, word in kv.scan(VALUES + low[:KEY_PREFIX]):
        start = bytes(key[1 : 1 + KEY_PREFIX])
        if key[0] != VALUES[0] or start > last:
            return
        yield start, _WORD.unpack(word)[0]


def read(kv: KeyValue, word: int) -> bytes:
    """The encoding behind an id."""
    serial = word & SERIAL_MASK
    page = kv.get(_page_key(serial // PAGE_ENTRIES))
    if page is None:
        raise _unknown(word)
    start, end = _ENTRY.unpack_from(page, serial % PAGE_ENTRIES * 2)
    return bytes(page[start:end]) if end > start else _read_long(kv, word)


def read_many(kv: KeyValue, words: Sequence[int]) -> list[bytes]:
    """The encodings behind ids. Sorted ids are fastest, as they share pages."""
    encodings = []
    current, page = -1, b""
    offsets: Sequence[int] = ()
    for word in words:
        number, entry = divmod(word & SERIAL_MASK, PAGE_ENTRIES)
        if number != current:
            found = kv.get(_page_key(number))
            if found is None:
                raise _unknown(word)
            current, page = number, bytes(found)
            offsets = _OFFSETS.unpack_from(page)
        encodings.append(page[offsets[entry] : offsets[entry + 1]] or _read_long(kv, word))
    return encodings


def add(kv: KeyValue, encodings: Sequence[bytes]) -> list[int]:
    """Gives ids to different values that have none.

    They are numbered in value order, so a column loaded at once is stored nearly sorted by value.
    """
    first = records.get_number(kv, _NEXT_SERIAL)
    order = sorted(range(len(encodings)), key=encodings.__getitem__)
    ordered = [encodings[i] for i in order]
    words = [make_id(encoded[0], serial) for serial, encoded in enumerate(ordered, first)]
    kv.put_many(zip(map(value_key, ordered), map(_WORD.pack, words)))
    _append_pages(kv, first, ordered)
    records.put_number(kv, _NEXT_SERIAL, first + len(ordered))
    given = [0] * len(words)
    for position, word in zip(order, words):
        given[position] = word
    return given


def _append_pages(kv: KeyValue, first: int, encodings: list[bytes]) -> None:
    entries = list(encodings)
    if max(map(len, entries)) > _PAGE_ENTRY_BYTES:
        for i, encoded in enumerate(encodings):
            if len(encoded) > _PAGE_ENTRY_BYTES:
                records.put_record(kv, LONG_VALUES + (first + i).to_bytes(6), encoded)
                entries[i] = b""
    number, filled = divmod(first, PAGE_ENTRIES)
    if filled:
        entries[:0] = page_entries(kv.get(_page_key(number)) or b"")[:filled]
    for start in range(0, len(entries), PAGE_ENTRIES):
        write_page(kv, number + start // PAGE_ENTRIES, entries[start : start + PAGE_ENTRIES])


def page_entries(page: Buffer) -> list[bytes]:
    data = bytes(page)
    return [data[start:end] for start, end in pairwise(_OFFSETS.unpack_from(data))]


def write_page(kv: KeyValue, number: int, entries: list[bytes]) -> None:
    offsets = list(accumulate(map(len, entries), initial=_OFFSETS.size))
    offsets += offsets[-1:] * (PAGE_ENTRIES - len(entries))
    records.put_record(kv, _page_key(number), _OFFSETS.pack(*offsets) + b"".join(entries))


def _page_key(number: int) -> bytes:
    return PAGES + number.to_bytes(5)


def _read_long(kv: KeyValue, word: int) -> bytes:
    encoded = records.get_record(kv, LONG_VALUES + (word & SERIAL_MASK).to_bytes(6))
    if encoded is None:
        raise _unknown(word)
    return encoded


def _unknown(word: int) -> StorageError:
    return StorageError(f"the dictionary has no value with the id {word}", code="damaged")
