"""Checking what the store itself promises: checksums, the dictionary, and the shape of runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eav.errors import StorageError
from eav.store import dictionary, dictionary_index, dictionary_pages
from eav.store.block_decoding import gather
from eav.store.blocks import is_well_formed, open_block
from eav.store.fences import key_strings
from eav.store.kv import (
    BLOCKS,
    CATALOG,
    COMMITS,
    COUNTS,
    DEFINITION_CHANGES,
    HEADER,
    LONG_VALUES,
    PAGES,
    RECENT_ROWS,
    VALUES,
    KeyValue,
    is_intact,
    with_prefix,
)
from eav.store.runs import Run
from eav.values.order import id_tag
from eav.values.words import SERIAL_MASK, Words, are_ids, make_id

_KINDS = {
    HEADER: "header",
    COUNTS: "row count",
    CATALOG: "definition",
    VALUES: "dictionary bucket",
    PAGES: "dictionary page",
    LONG_VALUES: "long value",
    BLOCKS: "block",
    COMMITS: "commit",
    DEFINITION_CHANGES: "change of a definition",
    RECENT_ROWS: "change of a relation",
}


class Listed(NamedTuple):
    """A run that should exist, and which of its columns hold the words of values."""

    name: str
    run: Run
    value_columns: Sequence[int]


def record_problems(kv: KeyValue) -> Iterator[str]:
    for key, value in with_prefix(kv, b""):
        if key[:1] not in _KINDS:
            yield f"the record {_shown(key)} is of no known kind"
        elif not is_intact(key, value):
            yield f"the {_KINDS[key[:1]]} {_shown(key)} fails its checksum"


def structure_problems(kv: KeyValue, runs: Sequence[Listed]) -> Iterator[str]:
    """For intact records: whether the two sides of the dictionary agree, and the runs are sound."""
    ids = np.zeros(dictionary.next_serial(kv), np.int64)
    yield from _dictionary_problems(kv, ids)
    for listed in runs:
        yield from _run_problems(kv, listed, ids)
    stored = {int.from_bytes(key[1:5]) for key, _ in with_prefix(kv, BLOCKS)}
    for number in sorted(stored - {listed.run.number for listed in runs}):
        yield f"run {number} belongs to nothing"


def _dictionary_problems(kv: KeyValue, ids: Words) -> Iterator[str]:
    """Also fills in the id that each serial number has."""
    below = VALUES
    for fence, record in with_prefix(kv, VALUES):
        _, hashes, words = dictionary_index.parse(fence, record)
        try:
            keys = dictionary_index.sort_keys_of(kv, words)
        except StorageError:
            keys = []
        if len(set(keys)) < len(words) or dictionary_index.hashes_of(keys) != hashes:
            yield f"the dictionary bucket {_shown(fence)} leads to other values, or to none"
        for key, word in zip(keys, words):
            serial = word & SERIAL_MASK
            if (
                below <= VALUES + key < fence
                and serial < len(ids)
                and make_id(id_tag(key), serial) == word
            ):
                ids[serial] = word
            else:
                yield f"the dictionary bucket {_shown(fence)} has an id that does not belong in it"
        below = fence
    values = sum(1 for _ in with_prefix(kv, LONG_VALUES))
    for _, page in with_prefix(kv, PAGES):
        values += sum(map(bool, dictionary_pages.page_entries(page)))
    if values != (indexed := np.count_nonzero(ids)):
        yield f"the dictionary has {values} values, but its buckets have {indexed}"


def _run_problems(kv: KeyValue, listed: Listed, ids: Words) -> Iterator[str]:
    name, run, value_columns = listed
    rows, unknown, before = 0, 0, run.prefix
    for fence, record in with_prefix(kv, run.prefix):
        if not is_well_formed(record, run.width):
            yield f"{name}: the block {_shown(fence)} does not hold whole rows"
            continue
        matrix = np.array(gather([open_block(record)], range(run.width)))
        size, keys = matrix.shape[1], key_strings(list(matrix[: run.key_width]))
        first, last = run.prefix + keys[:1].tobytes(), run.prefix + keys[-1:].tobytes()
        if not (before < first and last <= fence and (keys[:-1] < keys[1:]).all()):
            yield f"{name}: the rows of the block {_shown(fence)} are out of order"
        words = matrix[list(value_columns)].ravel()
        words = words[are_ids(words)]
        serials = words & SERIAL_MASK
        inside = serials < len(ids)
        unknown += len(words) - int(np.count_nonzero(ids[serials[inside]] == words[inside]))
        rows, before = rows + size, fence
    if unknown:
        yield f"{name}: {unknown} of its words are ids that the dictionary lacks"
    if rows != run.count(kv):
        yield f"{name}: it has {rows} rows, but is counted {run.count(kv)}"


def _shown(key: bytes) -> str:
    return key[:24].hex() + "..." * (len(key) > 24)
