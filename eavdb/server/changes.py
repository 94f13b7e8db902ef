"""`/changes/{relation}`: the mutations of a stored relation, read from the change feed."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncGenerator, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from cozoscript.records import checked_name
from eav.errors import Error, QueryStopped
from eav.relations import catalog
from eav.relations.relation import Relation
from eav.store import commits, recent_rows
from eav.store.catalog import definition_changes
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.values.columns import Columns
from eav.values.types import brief, each_to_python
from eavdb.server.endpoint import ClientRequest
from eavdb.server.events import EventStream, last_event_id
from eavdb.server.service import Service
from lang.limits.cancellation import current

_BATCH_BYTES = 1 << 20
_RESET = 'event: reset\ndata: {"message":"the relation may have changed in any way"}\n\n'


class _FeedCursor(NamedTuple):
    """The last commit that was read, and the feed's epoch then. As text, it is an event's id."""

    commit: int
    epoch: int

    def __str__(self) -> str:
        return f"{self.commit}.{self.epoch}"


async def subscribe(service: Service, request: ClientRequest) -> EventStream:
    name = checked_name(request.path["relation"])
    if name == "datoms":
        hint = "follow them with /api/live or /api/commits"
        raise Error("the datoms are not a stored relation", hint=hint, code="request")
    return EventStream(service, _events(service, name, _parsed(last_event_id(request))))


def _parsed(event_id: str | None) -> _FeedCursor | None:
    if event_id is None:
        return None
    try:
        commit, epoch = map(int, event_id.split("."))
        if 0 <= commit < 2**62:
            return _FeedCursor(commit, epoch)
    except ValueError:
        pass
    raise Error(f"{brief(event_id)} is not the id of an event", code="request")


async def _events(service: Service, name: str, cursor: _FeedCursor | None) -> AsyncGenerator[str]:
    is_first = True
    while True:
        text, cursor = await service.read(partial(_read, service, name, cursor))
        if text or is_first:
            # pycozo cannot read an event that has an id, so that comes as a block of its own.
            yield f"{text}id: {cursor}\n\n"
        is_first = False
        await _commit_after(service, cursor)


async def _commit_after(service: Service, cursor: _FeedCursor) -> None:
    loop, woken = asyncio.get_running_loop(), asyncio.Event()

    def wake() -> None:
        loop.call_soon_threadsafe(woken.set)

    with service.watcher.waiting(cursor.commit, cursor.epoch, wake):
        await woken.wait()


def _read(service: Service, name: str, cursor: _FeedCursor | None) -> tuple[str, _FeedCursor]:
    """The events of some commits after a cursor, and the cursor after those."""
    with service.db._read() as txn:
        if relation := catalog.find(txn, name):
            relation.require("read_only", "read")
        latest = _FeedCursor(txn.last_commit, commits.epoch(txn.kv))
        if cursor is None or cursor == latest:
            return "", latest
        if cursor.epoch != latest.epoch or cursor.commit > latest.commit:
            return _RESET, latest
        definitions = definition_changes(txn.kv, cursor.commit)
        redefined = {c.commit for c in definitions if (c.kind, c.name) == ("relation", name)}
        text = ""
        for record in commits.scan(txn.kv, cursor.commit + 1):
            current.get().check()
            events = [None] if record.id in redefined else []
            for event in chain(events, _mutations(txn, name, relation, record)):
                if (written := _written(service, event)) != _RESET or not text.endswith(_RESET):
                    text += written
            if len(text) >= _BATCH_BYTES:
                return text, _FeedCursor(record.id, latest.epoch)
        return text, latest


def _written(service: Service, event: dict[str, Any] | None) -> str:
    try:
        return _RESET if event is None else f"data: {service.untagged.text(event)}\n\n"
    except QueryStopped:  # It is too large.
        return _RESET


def _mutations(
    txn: Txn, name: str, relation: Relation | None, commit: commits.CommitRecord
) -> Iterator[dict[str, Any] | None]:
    """An event for each mutation in a commit, or None for one whose rows the feed lacks."""
    entries = recent_rows.read(txn.kv, commit.id) if commit.wrote & commits.RELATIONS else []
    for changed, rows in [(name, None)] if entries is None else entries:
        if changed != name:
            continue
        if rows is None or relation is None or rows[0].width != len(relation.columns):
            yield None
            continue
        removed, added = (side.columns() for side in rows)
        is_put = len(added[0]) > 0
        yield {
            "op": "Put" if is_put else "Rm",
            "new_rows": _table(txn, relation, added if is_put else removed[: relation.key_width]),
            "old_rows": _table(txn, relation, removed),
            "commit": commit.id,
        }


def _table(txn: Txn, relation: Relation, columns: Columns) -> dict[str, Any]:
    codec = ValueCodec(txn.kv)
    rows = list(zip(*[each_to_python(codec.values(column)) for column in columns]))
    return {"headers": relation.column_names[: len(columns)], "rows": rows, "next": None}
