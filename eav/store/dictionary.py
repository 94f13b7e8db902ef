"""The persistent dictionary between ids and the encodings of the values that they stand for.

`dictionary_pages` leads from id to value, and `dictionary_index` from value to id.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence

import numpy as np

from eav.store import dictionary_index, dictionary_pages
from eav.store import kv as records
from eav.store.dictionary_index import KEY_PREFIX, find, find_many, ids_between, walk
from eav.store.dictionary_pages import read, read_integers, read_many, read_strings, read_values
from eav.store.kv import HEADER, KeyValue
from eav.values.order import STRING, id_tag, id_tags
from eav.values.words import Words, make_id, make_ids

__all__ = [
    "KEY_PREFIX",
    "add",
    "find",
    "find_many",
    "ids_between",
    "intern_short_strings",
    "next_serial",
    "numbered",
    "read",
    "read_integers",
    "read_many",
    "read_strings",
    "read_values",
    "walk",
]

_NEXT_SERIAL = HEADER + b"serial"


def next_serial(kv: KeyValue) -> int:
    return records.get_number(kv, _NEXT_SERIAL)


def numbered(encodings: Sequence[bytes], first: int) -> Words:
    """Ids for some values, with the serial numbers from `first` on."""
    return make_ids(id_tags(encodings), np.arange(first, first + len(encodings)))


def add(kv: KeyValue, encodings: Sequence[bytes]) -> list[int]:
    """Gives ids to different values that have none.

    They are numbered as they come. Give them in value order: that is fastest, and a column loaded
    at once is then stored nearly sorted by value.
    """
    first = next_serial(kv)
    records.put_number(kv, _NEXT_SERIAL, first + len(encodings))
    ids: list[int]
    if len(encodings) == 1:
        ids = [make_id(id_tag(encodings[0]), first)]
    else:
        ids = numbered(encodings, first).tolist()
    dictionary_pages.append(kv, first, list(encodings))
    dictionary_index.insert(kv, encodings, ids)
    return ids


def intern_short_strings(kv: KeyValue, encodings: list[bytes]) -> Words:
    """The ids of different, sorted strings that are their own sort keys. New ones are added."""
    found, first = find_many(kv, encodings, are_keys=True), next_serial(kv)
    ids = np.zeros(len(found), np.int64)
    if any(found):
        ids[:] = [word or 0 for word in found]
        encodings = [encoded for encoded, word in zip(encodings, found) if not word]
    if encodings:
        ids[ids == 0] = new = make_id(STRING, first) + np.arange(len(encodings))
        records.put_number(kv, _NEXT_SERIAL, first + len(encodings))
        dictionary_pages.append(kv, first, list(encodings))
        dictionary_index.insert(kv, encodings, array("q", new.tobytes()), are_keys=True)
    return ids
