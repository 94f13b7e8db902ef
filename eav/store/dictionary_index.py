"""The dictionary from value to id, without a second copy of the values.

Ids are grouped in buckets by the order of their values. A bucket is keyed by a fence: a short
string above all of its values, and at or below those of the next bucket. Within a bucket the ids
are in no order, and each has one byte of its value's hash. So a look-up is one seek, a search for
that byte, and a read of the value to confirm it.

    a hash byte for each id | the ids (8 bytes each)
"""

from __future__ import annotations

import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple
from zlib import crc32

import numpy as np

from eav.store import dictionary_pages as pages
from eav.store.kv import (
    CHECKSUM_BYTES,
    VALUES,
    Buffer,
    KeyValue,
    Record,
    checked_records,
    verify,
    with_checksum,
)
from eav.system import thresholds
from eav.values.columns import Mask, ranges, sort_order
from eav.values.order import encoding_tag, id_tag
from eav.values.words import SERIAL_MASK, make_id, tag_of

KEY_PREFIX = 200  # a longer value sorts by this much of it, and then by a hash
BUCKET_IDS = 64

_LAST_FENCE = VALUES + b"\xff"  # No encoding starts with this byte.
_NO_BUCKET = _LAST_FENCE, memoryview(bytes(CHECKSUM_BYTES))
_LONGEST_ORDERED_FENCE = len(VALUES) + KEY_PREFIX
_HASH_BYTES = 20
_ENTRY_BYTES = 9
_BUCKETS_AT_ONCE = 1024
_WORD = struct.Struct("<q")

_Searched = tuple[bytes, int, int, int]  # a bucket's record and size, and the range of its keys


class Bucket(NamedTuple):
    fence: bytes
    hashes: bytes
    ids: array[int]


def sort_key(encoded: bytes) -> bytes:
    if len(encoded) <= KEY_PREFIX:
        return encoded
    from hashlib import blake2b

    return encoded[:KEY_PREFIX] + blake2b(encoded, digest_size=_HASH_BYTES).digest()


def hashes_of(keys: Iterable[bytes]) -> bytes:
    return array("I", map(crc32, keys)).tobytes()[::4]


def parse(fence: Buffer, record: Buffer) -> Bucket:
    data, size = bytes(record), (len(record) - CHECKSUM_BYTES) // _ENTRY_BYTES
    return Bucket(bytes(fence), data[:size], array("q", data[size : size * _ENTRY_BYTES]))


def find(kv: KeyValue, encoded: bytes) -> int | None:
    """The id of a value, if it has one.

    Damage raises, and never makes a value seem absent: readers cache ids that writers then use.
    """
    key = encoded if len(encoded) <= KEY_PREFIX else sort_key(encoded)
    found = kv.seek(b"%b%b\0" % (VALUES, key))
    if found is None or not found[0].startswith(VALUES):
        return None
    data, mark = found[1].tobytes(), crc32(key) & 0xFF
    size = (len(data) - CHECKSUM_BYTES) // _ENTRY_BYTES
    at, others = data.find(mark, 0, size), []
    while at >= 0:
        word: int = _WORD.unpack_from(data, size + 8 * at)[0]
        if pages.read(kv, word) == encoded:  # This confirms the serial number, but not the tag.
            return make_id(id_tag(encoded), word & SERIAL_MASK)
        others.append(word)
        at = data.find(mark, at + 1, size)
    verify(found[0], data)
    for word in others:
        pages.verify_entry(kv, word)
    return None


def find_many(kv: KeyValue, encodings: Sequence[bytes], are_keys: bool = False) -> list[int | None]:
    """`find` for each value. It is fastest if they are in order, and known to be sort keys."""
    ids: list[int | None] = [None] * len(encodings)
    order, keys = _sorted_keys(encodings, are_keys)
    buckets, outnumbered = [], array("q")
    for _, record, size, start, stop in _buckets_of(kv, keys):
        if stop - start > thresholds.SOUGHT_PER_STORED * size:
            # It is less work to look for these among the keys.
            outnumbered.frombytes(record[size:-CHECKSUM_BYTES])
        else:
            buckets.append((record, size, start, stop))
    match = _match_many if len(keys) > thresholds.FEW_TO_DECODE and buckets else _match_few
    places, candidates = match(buckets, keys)
    for place, word, encoded in zip(places, candidates, pages.read_scattered(kv, candidates)):
        if encoded == encodings[order[place]]:
            ids[order[place]] = word
    for word, key in zip(outnumbered, sort_keys_of(kv, outnumbered)) if outnumbered else ():
        i = bisect_left(keys, key)
        while i < len(keys) and keys[i] == key:
            ids[order[i]] = word
            i += 1
    return ids


def _match_few(buckets: list[_Searched], keys: list[bytes]) -> tuple[list[int], list[int]]:
    """The place of a key and an id, for each id that has the key's hash and is in its bucket."""
    places: list[int] = []
    candidates: list[int] = []
    for record, size, start, stop in buckets:
        for i in range(start, stop):
            at = record.find(mark := crc32(keys[i]) & 0xFF, 0, size)
            while at >= 0:
                places.append(i)
                candidates += _WORD.unpack_from(record, size + 8 * at)
                at = record.find(mark, at + 1, size)
    return places, candidates


def _match_many(buckets: list[_Searched], keys: list[bytes]) -> tuple[list[int], list[int]]:
    """`_match_few`, as a join on the number of the bucket and the hash."""
    sizes, starts, stops = np.array([bucket[1:] for bucket in buckets]).T
    numbers, places = np.arange(len(buckets)) << 8, ranges(starts, stops - starts)
    hashes = b"".join([record[:size] for record, size, _, _ in buckets])
    ids = b"".join([record[size:-CHECKSUM_BYTES] for record, size, _, _ in buckets])
    marks = hashes_of(map(keys.__getitem__, places.tolist()))
    stored = numbers.repeat(sizes) + np.frombuffer(hashes, np.uint8)
    sought = numbers.repeat(stops - starts) + np.frombuffer(marks, np.uint8)
    order = sort_order([stored])
    stored = stored.take(order)
    first = stored.searchsorted(sought)
    counts = stored.searchsorted(sought, "right") - first
    candidates = np.frombuffer(ids, "<i8").take(order.take(ranges(first, counts)))
    return places.repeat(counts).tolist(), candidates.tolist()


def _sorted_keys(encodings: Sequence[bytes], are_keys: bool) -> tuple[Sequence[int], list[bytes]]:
    """The positions of some values in the order of their sort keys, and those keys."""
    if are_keys:
        return range(len(encodings)), list(encodings)
    if len(encodings) == 1:
        return range(1), [sort_key(encodings[0])]
    short = max(map(len, encodings), default=0) <= KEY_PREFIX
    keys = list(encodings if short else map(sort_key, encodings))
    if (ordered := sorted(keys)) == keys:
        return range(len(keys)), keys
    return sorted(range(len(keys)), key=keys.__getitem__), ordered


def _buckets_of(kv: KeyValue, keys: list[bytes]) -> Iterator[tuple[bytes, bytes, int, int, int]]:
    """Each bucket in which some of the sorted keys belong.

    Gives its fence, its record, how many ids it has, and where its keys start and stop.
    """
    start = 0
    while start < len(keys):
        found = kv.seek(b"%b%b\0" % (VALUES, keys[start]))
        fence, record = found if found and found[0] <= _LAST_FENCE else _NO_BUCKET
        size = (len(record) - CHECKSUM_BYTES) // _ENTRY_BYTES
        stop = bisect_left(keys, fence[1:], start + 1)
        yield fence, record.tobytes(), size, start, stop
        start = stop


def insert(
    kv: KeyValue, encodings: Sequence[bytes], ids: Sequence[int], are_keys: bool = False
) -> None:
    """Enters new ids, whose values are already in the pages."""
    order, keys = _sorted_keys(encodings, are_keys)
    new_hashes = hashes_of(keys)
    new_ids = array("q", ids if isinstance(order, range) else map(ids.__getitem__, order))
    overfull: list[tuple[Bucket, list[bytes]]] = []
    for fence, record, size, start, stop in _buckets_of(kv, keys):
        hashes, words = record[:size] + new_hashes[start:stop], record[size:-CHECKSUM_BYTES]
        words += new_ids[start:stop]
        if len(hashes) <= BUCKET_IDS:
            kv.put(fence, with_checksum(fence, hashes + words))
            continue
        overfull.append((Bucket(fence, hashes, array("q", words)), keys[start:stop]))
        if len(overfull) == _BUCKETS_AT_ONCE:
            _split_all(kv, overfull)
            overfull.clear()
    if overfull:
        _split_all(kv, overfull)


def _split_all(kv: KeyValue, overfull: list[tuple[Bucket, list[bytes]]]) -> None:
    """Each bucket comes with the keys of its last ids. Those of the others are read together."""
    old_ids = array("q")
    for bucket, new_keys in overfull:
        old_ids += bucket.ids[: -len(new_keys)]
    old_keys = iter(sort_keys_of(kv, old_ids))
    for bucket, new_keys in overfull:
        old = list(islice(old_keys, len(bucket.ids) - len(new_keys)))
        kv.put_many(_split(bucket, old + new_keys, len(old)))


def _split(bucket: Bucket, keys: list[bytes], old: int) -> Iterator[Record]:
    """Evenly filled buckets with some room left, in place of one whose ids have these keys.

    The keys after the `old` ones are sorted, and those above all old ones need not move.
    """
    _, hashes, ids = bucket
    if old:
        stop = bisect_left(keys, max(keys[:old]), old)
        order = sorted(range(stop), key=keys.__getitem__)
        keys[:stop] = map(keys.__getitem__, order)
        ids[:stop] = array("q", map(ids.__getitem__, order))
        hashes = bytes(map(hashes.__getitem__, order)) + hashes[stop:]
    count = len(keys) * 4 // (3 * BUCKET_IDS) + 1
    for i in range(count):
        start, stop = len(keys) * i // count, len(keys) * (i + 1) // count
        fence = _fence_between(keys[stop - 1], keys[stop]) if stop < len(keys) else bucket.fence
        yield _record(fence, hashes[start:stop], ids[start:stop])


def _fence_between(below: bytes, above: bytes) -> bytes:
    """The shortest start of the greater key that is above the lesser."""
    size = min(len(below), len(above))
    differing_bits = (int.from_bytes(below[:size]) ^ int.from_bytes(above[:size])).bit_length()
    shared = size - (differing_bits + 7) // 8
    return VALUES + above[: shared + 1]


def _record(fence: bytes, hashes: bytes, ids: array[int]) -> Record:
    return fence, with_checksum(fence, hashes + ids.tobytes())


def sort_keys_of(kv: KeyValue, ids: Sequence[int]) -> list[bytes]:
    starts = pages.read_scattered(kv, ids, KEY_PREFIX + 1)
    if max(map(len, starts), default=0) <= KEY_PREFIX:
        return starts
    return [s if len(s) <= KEY_PREFIX else sort_key(pages.read(kv, i)) for s, i in zip(starts, ids)]


def walk(kv: KeyValue, low: bytes, high: bytes, reverse: bool = False) -> Iterator[bytes]:
    """The ids of the values from `low` to `high`, and of some near those, without reading any.

    They come in groups, as packed words. A group is in no order, but its values are all before
    those of the next, or in `reverse` after them.
    """
    group = b""
    for fence, record in _records_between(kv, low[:KEY_PREFIX], high[:KEY_PREFIX], reverse):
        ids = record[(len(record) - CHECKSUM_BYTES) // _ENTRY_BYTES : -CHECKSUM_BYTES]
        if not reverse:
            group += ids
        # A longer fence parts values that start alike by their hashes, and not by their order.
        if group and len(fence) <= _LONGEST_ORDERED_FENCE:
            yield group
            group = b""
        if reverse:
            group += ids
    if group:
        yield group


def ids_between(kv: KeyValue, low: bytes, high: bytes) -> Iterator[int]:
    """The ids of the values from `low` to `high`, by their first KEY_PREFIX bytes, in no order.

    Only the values near the bounds are read.
    """
    low, high = low[:KEY_PREFIX], high[:KEY_PREFIX]
    for number, found in enumerate(_records_between(kv, low, high, False)):
        fence, _, ids = parse(*found)
        if number and fence[1 : 1 + KEY_PREFIX] <= high:
            yield from ids
        elif _may_have_between(ids, low, high):
            starts = pages.read_scattered(kv, ids, KEY_PREFIX)
            yield from [word for start, word in zip(starts, ids) if low <= start <= high]


def _may_have_between(ids: Sequence[int], low: bytes, high: bytes) -> bool:
    """False if all are of one other type, as when a range of numbers ends among strings."""
    if (tag := tag_of(min(ids))) != tag_of(max(ids)):
        return True
    return low[:1] <= encoding_tag(tag).to_bytes() <= high


def _records_between(
    kv: KeyValue, low: bytes, high: bytes, reverse: bool
) -> Iterator[tuple[bytes, Buffer]]:
    beyond = high + b"\xff" * _HASH_BYTES * (len(high) == KEY_PREFIX)
    first, last = VALUES + low + b"\0", next(_buckets_of(kv, [beyond]))[0]
    for key, record in kv.scan(last if reverse else first, reverse):
        if not first <= (fence := bytes(key)) <= last:
            return
        yield fence, record


def compacted(kv: KeyValue, used: Mask) -> Iterator[Record]:
    """Full buckets of the ids with used serial numbers. An old fence may show an erased value."""
    flags, records = used.tobytes(), checked_records(kv, VALUES)
    pending: list[tuple[bytes, int]] = []
    while some := [parse(*record) for record in islice(records, _BUCKETS_AT_ONCE)]:
        ids = [word for bucket in some for word in bucket.ids if flags[word & SERIAL_MASK]]
        pending += sorted(zip(sort_keys_of(kv, ids), ids))
        stops = range(BUCKET_IDS, len(pending), BUCKET_IDS)
        for stop in stops:
            fence = _fence_between(pending[stop - 1][0], pending[stop][0])
            yield _full_record(fence, pending[stop - BUCKET_IDS : stop])
        del pending[: len(stops) * BUCKET_IDS]
    if pending:
        yield _full_record(_LAST_FENCE, pending)


def _full_record(fence: bytes, entries: list[tuple[bytes, int]]) -> Record:
    keys, ids = zip(*entries)
    return _record(fence, hashes_of(keys), array("q", ids))
