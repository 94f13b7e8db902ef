"""The dictionary from id to value. The encodings of consecutive serial numbers share a page."""

from __future__ import annotations

import struct
from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from eav.errors import StorageError
from eav.store import kv as records
from eav.store.kv import (
    CHECKSUM_BYTES,
    LONG_VALUES,
    MAX_RECORD,
    PAGES,
    Buffer,
    KeyValue,
)
from eav.system import thresholds
from eav.values.columns import firsts
from eav.values.order import NUMBER, STRING, decode, decode_integers
from eav.values.order_columns import decode_many, split_strings
from eav.values.types import Value
from eav.values.words import LOWEST, SERIAL_MASK, Words, make_id

PAGE_ENTRIES = 16  # LMDB leaves a leaf one record short of full, so small records pack best.
_PAGE_ENTRY_BYTES = 120  # a longer value has a record of its own, and an empty entry in its page
_OFFSETS = struct.Struct(f"<{PAGE_ENTRIES + 1}H")
_EMPTY_PAGE = _OFFSETS.pack(*[_OFFSETS.size] * (PAGE_ENTRIES + 1))
_ENTRY = struct.Struct("<2H")


def read(kv: KeyValue, word: int, limit: int = MAX_RECORD) -> bytes:
    """The encoding behind an id. Of a long value, only the first `limit` bytes."""
    serial = word & SERIAL_MASK
    page = kv.get(PAGES + (serial // PAGE_ENTRIES).to_bytes(7))
    if page is None:
        raise _unknown(word)
    start, end = _ENTRY.unpack_from(page, serial % PAGE_ENTRIES * 2)
    return bytes(page[start:end]) if end > start else _read_long(kv, word, limit)


def read_many(kv: KeyValue, words: Sequence[int], limit: int = MAX_RECORD) -> list[bytes]:
    """`read` for many ids. Sorted ids are fastest, as they share pages."""
    if len(words) <= thresholds.FEW_TO_LOOK_UP:
        return [read(kv, word, limit) for word in words]
    encodings = []
    for at in range(0, len(words), thresholds.IDS_READ_AT_ONCE):
        ids = np.array(words[at : at + thresholds.IDS_READ_AT_ONCE], np.int64)
        data, starts, ends = entries_of(kv, ids)
        encodings += [data[start:end] for start, end in zip(starts.tolist(), ends.tolist())]
        long = np.flatnonzero(starts == ends)
        for i, encoded in zip(long.tolist(), _read_all_long(kv, ids[long], limit)):
            encodings[at + i] = encoded
    return encodings


def read_scattered(kv: KeyValue, words: Sequence[int], limit: int = MAX_RECORD) -> list[bytes]:
    """`read_many` for ids in any order."""
    if len(words) <= thresholds.FEW_TO_LOOK_UP:
        return read_many(kv, words, limit)
    ids = np.array(words, np.int64)
    order, encodings = ids.argsort(), np.empty(len(ids), object)
    encodings[order] = np.fromiter(read_many(kv, ids[order].tolist(), limit), object, len(ids))
    listed: list[bytes] = encodings.tolist()
    return listed


def read_strings(kv: KeyValue, words: Sequence[int]) -> list[str]:
    """The strings behind some sorted ids, too few for numpy."""
    texts, first = [], LOWEST  # the id of the open page's first entry
    for word in words:
        if (entry := word - first) >= PAGE_ENTRIES:
            number, entry = divmod(word & SERIAL_MASK, PAGE_ENTRIES)
            page, first = bytes(kv.get(PAGES + number.to_bytes(7)) or _EMPTY_PAGE), word - entry
            offsets = _OFFSETS.unpack_from(page)
        encoded = page[offsets[entry] : offsets[entry + 1]] or _read_long(kv, word)
        try:
            texts.append(encoded[1:].decode())
        except UnicodeDecodeError:  # It has a lone surrogate, or is damaged.
            texts.append(decode(encoded))
    return texts


def verify_entry(kv: KeyValue, word: int) -> None:
    """Raises if a record that `read` uses for an id fails its checksum."""
    serial = word & SERIAL_MASK
    page = records.get_record(kv, _page_key(serial // PAGE_ENTRIES)) or _EMPTY_PAGE
    start, end = _ENTRY.unpack_from(page, serial % PAGE_ENTRIES * 2)
    if start == end:
        records.get_record(kv, LONG_VALUES + serial.to_bytes(6))


def read_integers(kv: KeyValue, words: Words) -> Words:
    """The values behind sorted ids of numbers, which are all integers too large to be inline."""
    numbers = np.empty(len(words), np.int64)
    for at in range(0, len(words), thresholds.IDS_READ_AT_ONCE):
        some = words[at : at + thresholds.IDS_READ_AT_ONCE]
        data, starts, ends = entries_of(kv, some)
        if (missing := starts == ends).any():
            raise _unknown(int(some[missing.argmax()]))
        numbers[at : at + thresholds.IDS_READ_AT_ONCE] = decode_integers(data, ends)
    return numbers


def read_values(kv: KeyValue, words: Words) -> list[Value]:
    """The values behind sorted ids."""
    if len(words) <= thresholds.FEW_TO_LOOK_UP:
        return [decode(read(kv, word)) for word in words.tolist()]
    values: list[Value] = []
    if (numbers := int(words.searchsorted(make_id(NUMBER + 1, 0)))) > thresholds.FEW_TO_LOOK_UP:
        values, words = read_integers(kv, words[:numbers]).tolist(), words[numbers:]
    for at in range(0, len(words), thresholds.IDS_READ_AT_ONCE):
        some = words[at : at + thresholds.IDS_READ_AT_ONCE]
        values += _read_strings(kv, some) or decode_many(read_many(kv, some.tolist()))
    return values


def _read_strings(kv: KeyValue, words: Words) -> list[str] | None:
    """If sorted ids are all of short strings, cuts neighbours out of their pages together."""
    if words[0] < make_id(STRING, 0) or words[-1] >= make_id(STRING + 1, 0):
        return None
    data, starts, ends = entries_of(kv, words)
    if (starts == ends).any():
        return None
    gaps = np.flatnonzero(starts[1:] != ends[:-1])
    spans = zip([starts[0], *starts[gaps + 1].tolist()], [*ends[gaps].tolist(), ends[-1]])
    return split_strings(b"".join([data[start:end] for start, end in spans]), len(words))


def entries_of(kv: KeyValue, words: Words) -> tuple[bytes, Words, Words]:
    """The pages of some ids end to end, and where the entry of each starts and ends in them."""
    numbers, entries = np.divmod(words & SERIAL_MASK, PAGE_ENTRIES)
    first = firsts([numbers])
    found = kv.get_many(_page_keys(numbers[first]))
    pages = [page or _EMPTY_PAGE for page in found]
    sizes = np.fromiter(map(len, pages), np.int64, len(pages))
    bases = (np.cumsum(sizes) - sizes).take(np.cumsum(first) - 1)
    data = b"".join(pages)
    # An offset can lie at any byte.
    offsets = np.ndarray(len(data) - 1, "<u2", data, strides=(1,))
    places = bases + 2 * entries
    return data, bases + offsets[places], bases + offsets[places + 2]


def append(kv: KeyValue, first: int, entries: list[bytes]) -> None:
    """Stores the encodings for the serial numbers from `first` on."""
    number, filled = divmod(first, PAGE_ENTRIES)
    key = _page_key(number)
    page = bytes(record[:-CHECKSUM_BYTES]) if filled and (record := kv.get(key)) else _EMPTY_PAGE
    if len(entries) == 1 and len(entries[0]) <= _PAGE_ENTRY_BYTES:
        ends = (len(page) + len(entries[0])).to_bytes(2, "little") * (PAGE_ENTRIES - filled)
        payload = b"".join([page[: 2 * filled + 2], ends, page[_OFFSETS.size :], entries[0]])
        kv.put(key, records.with_checksum(key, payload))
        return
    if max(map(len, entries)) > _PAGE_ENTRY_BYTES:
        for i, encoded in enumerate(entries):
            if len(encoded) > _PAGE_ENTRY_BYTES:
                records.put_record(kv, LONG_VALUES + (first + i).to_bytes(6), encoded)
                entries[i] = b""
    room = PAGE_ENTRIES - filled
    write_page(kv, number, entries[:room], filled, page)
    full = (len(entries) - room) // PAGE_ENTRIES
    if full > thresholds.FEW_TO_LOOK_UP:
        _write_full_pages(kv, number + 1, entries[room : room + full * PAGE_ENTRIES])
        room += full * PAGE_ENTRIES
    for start in range(room, len(entries), PAGE_ENTRIES):
        write_page(kv, (first + start) // PAGE_ENTRIES, entries[start : start + PAGE_ENTRIES])


def _write_full_pages(kv: KeyValue, first: int, entries: list[bytes]) -> None:
    lengths = np.frombuffer(bytes(map(len, entries)), np.uint8).reshape(-1, PAGE_ENTRIES)
    offsets = np.insert(lengths, 0, _OFFSETS.size, axis=1).cumsum(1, "<u2")
    heads = offsets.view(f"V{_OFFSETS.size}").ravel().tolist()
    payloads = map(b"".join, zip(heads, *[iter(entries)] * PAGE_ENTRIES))
    keys = _page_keys(np.arange(first, first + len(heads)))
    kv.put_many(zip(keys, map(records.with_checksum, keys, payloads)))


def page_entries(page: Buffer) -> list[bytes]:
    data = bytes(page)
    return [data[start:end] for start, end in pairwise(_OFFSETS.unpack_from(data))]


def write_page(
    kv: KeyValue, number: int, entries: list[bytes], kept: int = 0, page: bytes = _EMPTY_PAGE
) -> None:
    """Writes a page with some entries, after the `kept` ones of the page that it was."""
    ends = array("H", [*accumulate(map(len, entries), initial=len(page))]).tobytes()
    unused = ends[-2:] * (PAGE_ENTRIES - kept - len(entries))
    parts = [page[: 2 * kept], ends, unused, page[_OFFSETS.size :], *entries]
    records.put_record(kv, _page_key(number), b"".join(parts))


def _page_key(number: int) -> bytes:
    return PAGES + number.to_bytes(7)


def _page_keys(numbers: Words) -> list[bytes]:
    keys: list[bytes] = (numbers + (PAGES[0] << 56)).astype(">i8").view("V8").tolist()
    return keys


def _read_long(kv: KeyValue, word: int, limit: int = MAX_RECORD) -> bytes:
    record = kv.get(LONG_VALUES + (word & SERIAL_MASK).to_bytes(6))
    if record is None:
        raise _unknown(word)
    return bytes(record[: min(limit, len(record) - CHECKSUM_BYTES)])


def _read_all_long(kv: KeyValue, words: Words, limit: int) -> list[bytes]:
    keys = ((words & SERIAL_MASK) + (LONG_VALUES[0] << 48) << 8).astype(">i8")
    found: list[Any] = kv.get_many(np.ndarray(len(keys), "V7", keys, strides=(8,)).tolist())
    if not all(found):
        return [_read_long(kv, word, limit) for word in words.tolist()]
    return [bytes(record[:-CHECKSUM_BYTES][:limit]) for record in found]


def _unknown(word: int) -> StorageError:
    return StorageError(f"the dictionary has no value with the id {word}", code="damaged")
