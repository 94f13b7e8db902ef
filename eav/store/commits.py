"""The record of each commit: what kinds of thing it wrote, and the metadata that it was given.

A commit's id is its time in microseconds. Three logs are keyed by it, and together they are the
change feed: of definitions (`catalog`), of relations' rows (`recent_rows`) and of datoms
(`eav.datoms.commit_log`).
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from itertools import starmap
from types import MappingProxyType
from typing import Any, NamedTuple

from eav.errors import DataError
from eav.store import commit_pages
from eav.store import kv as records
from eav.store.kv import COMMITS, HEADER, KeyValue, commit_key
from eav.store.recent_rows import discard_all
from eav.values.order import decode, encode
from eav.values.types import Value, brief, from_python

# What a commit wrote, as bits. Of one that an older format recorded, only the datoms are known.
DATOMS, RELATIONS, DEFINITIONS, ERASURE, RENAME, BEFORE_UPGRADE = (1 << bit for bit in range(6))

_EPOCH = HEADER + b"epoch"


class CommitRecord(NamedTuple):
    id: int
    wrote: int
    meta: dict[str, Value]


class PendingCommit:
    """What a transaction has written so far. It becomes a commit only if that is anything.

    Its fields are immutable, and are replaced to change them.
    """

    wrote = 0
    meta: Mapping[str, Value] = MappingProxyType({})
    rows = b""  # the entries for `recent_rows`
    unlisted: frozenset[str] = frozenset()  # the relations of those that have no rows

    def copy(self) -> PendingCommit:
        twin = PendingCommit()
        vars(twin).update(vars(self))
        return twin

    def describe(self, meta: object) -> None:
        """Adds to the metadata what a user gave as `meta`."""
        if meta is not None:
            self.meta = {**self.meta, **checked_meta(meta)}


def checked_meta(meta: Any) -> dict[str, Value]:
    if isinstance(meta, Mapping):  # A keyword of Hy stands for its name.
        meta = {k.name if type(k).__name__ == "Keyword" else k: v for k, v in meta.items()}
    if not isinstance(meta, Mapping) or not all(isinstance(key, str) for key in meta):
        message = f"a commit's metadata is a dict with strings for keys, not {brief(meta)}"
        raise DataError(message, hint='write meta={"by": "ada"}', code="type")
    return {str.__str__(key): from_python(value, 2) for key, value in meta.items()}


def entry(commit: int, wrote: int, meta: Mapping[str, Value]) -> bytes:
    encoded = encode([[key, value] for key, value in meta.items()]) if meta else b""
    return commit_pages.entry(commit, wrote.to_bytes() + encoded)


def put(kv: KeyValue, commit: int, wrote: int, meta: Mapping[str, Value]) -> None:
    """Restores the record of a commit, in a file that has had none of its own."""
    records.put_record(kv, commit_key(COMMITS, commit), entry(commit, wrote, meta))


def find(kv: KeyValue, commit: int) -> CommitRecord | None:
    payload = commit_pages.find(kv, COMMITS, commit)
    return None if payload is None else _decoded(commit, payload)


def scan(kv: KeyValue, first: int, reverse: bool = False) -> Iterator[CommitRecord]:
    """The commits from a time on; or in `reverse`, from that time back."""
    return starmap(_decoded, commit_pages.scan(kv, COMMITS, first, reverse))


def written_after(kv: KeyValue, commit: int) -> list[tuple[int, int]]:
    """The id of each later commit, and what it wrote."""
    return [(id, payload[0]) for id, payload in commit_pages.scan(kv, COMMITS, commit + 1, False)]


def _decoded(commit: int, payload: bytes) -> CommitRecord:
    return CommitRecord(commit, payload[0], dict(decode(payload[1:])) if payload[1:] else {})


def epoch(kv: KeyValue) -> int:
    return records.get_number(kv, _EPOCH)


def start_epoch(kv: KeyValue) -> None:
    """Tells readers of the feed that the past has changed, so that they must start again."""
    records.put_record(kv, _EPOCH, os.urandom(8))
    discard_all(kv)
