"""Live queries as numbered events. Subscribers to the same query share one."""

from __future__ import annotations

import asyncio
import json
from collections import Counter, deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable
from secrets import token_hex
from typing import Any, TypeAlias

from eavdb.connection.live import LiveChange, LiveQuery
from eavdb.server.encoding import AnswerEncoder

Read: TypeAlias = Callable[[Callable[[], Any]], Awaitable[Any]]

_KEPT_SECONDS = 60  # after the last subscriber has left, so that it can resume
_KEPT_BYTES = 1 << 18  # of the latest events


class SharedAnswer:
    """Follows a live query, and keeps its rows and its latest changes as JSON text."""

    def __init__(self, open_live: Callable[[], LiveQuery], read: Read, encoder: AnswerEncoder):
        self.subscribers = 0
        self.expiry: asyncio.TimerHandle | None = None
        self.number = 0  # of the latest event; 0 until there is a first answer
        self._name = token_hex(8)  # in each event's id, since numbers begin again with each query
        self._read, self._encoder = read, encoder
        self._headers: list[str] = []
        self._rows: Counter[str] = Counter()  # Two entities may pull as the same row.
        self._commit = self._row_bytes = self._event_bytes = 0
        self._events: deque[str] = deque()
        self._moved = asyncio.Event()
        self.following = asyncio.create_task(self._follow(open_live))
        self.following.add_done_callback(self._ended)

    async def events(self, last_id: str | None) -> AsyncGenerator[str]:
        """The changes after an event if they are kept, or else all rows; then each later change."""
        seen = self._number_of(last_id)
        if seen:
            yield ":\n\n"
        while True:
            if self.following.done():
                self.following.result()
                return
            if (behind := self.number - seen) == 0:
                await self._moved.wait()
                continue
            if seen and behind <= len(self._events):
                text = "".join(self._events[-back] for back in range(behind, 0, -1))
            else:
                headers, rows = json.dumps(self._headers), _array(self._rows.elements())
                text = self._event("rows", f'"headers":{headers},"rows":{rows}')
            seen = self.number
            yield text

    def _number_of(self, event_id: str | None) -> int:
        name, _, number = (event_id or "").partition("-")
        is_ours = name == self._name and number.isdecimal() and len(number) < 19
        return int(number) if is_ours and int(number) <= self.number else 0

    async def _follow(self, open_live: Callable[[], LiveQuery]) -> None:
        live: LiveQuery = await self._read(open_live)  # It is freed with this task.
        self._headers = live.headers
        await self._apply(await self._read(lambda: live.changes(initial=True)))
        async for change in live:
            await self._apply(change)

    async def _apply(self, change: LiveChange) -> None:
        encode, sides = self._encoder.rows, (change._added, change._removed)
        added, removed = await self._read(lambda: [encode(rows) if rows else [] for rows in sides])
        self._commit = change.commit
        self._row_bytes += sum(map(len, added)) - sum(map(len, removed))
        self._encoder.require_room(self._row_bytes)
        for row in removed:
            self._rows[row] -= 1
            if not self._rows[row]:
                del self._rows[row]
        self._rows.update(added)
        self.number += 1
        if self.number > 1:
            fields = f'"added":{_array(added)},"removed":{_array(removed)}'
            self._keep(self._event("change", fields))
        self._moved.set()
        self._moved = asyncio.Event()

    def _keep(self, event: str) -> None:
        self._events.append(event)
        self._event_bytes += len(event)
        while self._event_bytes > _KEPT_BYTES and len(self._events) > 1:
            self._event_bytes -= len(self._events.popleft())

    def _event(self, kind: str, fields: str) -> str:
        data = f'{{{fields},"commit":{self._commit}}}'
        return f"event: {kind}\nid: {self._name}-{self.number}\ndata: {data}\n\n"

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            task.exception()  # Subscribers raise it. If there are none, it is of no interest.
        self._moved.set()


def _array(rows: Iterable[str]) -> str:
    return f"[{','.join(rows)}]"


class SharedAnswers:
    """At most `limit` live queries, counting those that wait for a subscriber to come back."""

    def __init__(self, read: Read, encoder: AnswerEncoder, limit: int) -> None:
        self._read, self._encoder, self._limit = read, encoder, limit
        self._answers: dict[str, SharedAnswer] = {}

    async def events(
        self, key: str, open_live: Callable[[], LiveQuery], last_id: str | None
    ) -> AsyncGenerator[str]:
        if (answer := self._answers.get(key)) is None or answer.following.done():
            if len(self._answers) >= self._limit:  # Then some query has no subscriber.
                self._drop(*min(self._answers.items(), key=lambda item: item[1].subscribers))
            answer = self._answers[key] = SharedAnswer(open_live, self._read, self._encoder)
        if answer.expiry is not None:
            answer.expiry.cancel()
        answer.subscribers += 1
        try:
            async for text in answer.events(last_id):
                yield text
        finally:
            answer.subscribers -= 1
            if not answer.subscribers:
                if answer.number and not answer.following.done():
                    loop = asyncio.get_running_loop()
                    answer.expiry = loop.call_later(_KEPT_SECONDS, self._drop, key, answer)
                else:
                    self._drop(key, answer)

    def stop(self) -> None:
        for key, answer in list(self._answers.items()):
            self._drop(key, answer)

    def _drop(self, key: str, answer: SharedAnswer) -> None:
        answer.following.cancel()
        if answer.expiry is not None:
            answer.expiry.cancel()
        if self._answers.get(key) is answer:
            del self._answers[key]
