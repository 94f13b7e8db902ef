"""What a write has done to the datoms, and the report made from that."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

from attrs import define

from eav.datoms.attributes import loaded, of_word
from eav.datoms.decoding import plain_column
from eav.errors import DataError
from eav.store.codec import ValueCodec
from eav.store.transaction import Txn
from eav.system import thresholds
from eav.values.columns import to_columns
from eav.values.types import brief, to_python
from eav.values.words import Array, Row

FactRows: TypeAlias = list[Row] | Array  # a few rows (e, a, v), or an array of the three columns
Fact: TypeAlias = tuple[Any, str, Any]


class Change(NamedTuple):
    """The facts that one write made valid at its time, and those that it made invalid.

    A write with `until` can change later times too: `extended` has each fact that it may have
    made valid at any time.
    """

    time: int
    added: FactRows
    retracted: FactRows
    tempids: dict[Hashable, Any] | None = None
    ids: Sequence[Any] = ()
    extended: FactRows | None = None


@define(repr=False)
class Report:
    """What a write or a commit did.

    `added` and `retracted` are the facts (e, a, v) that began and ceased to be valid at the time
    they were written for. `tempids` has the entity for the name of each temporary id, and `ids`
    the entity of each map. `time` is the time written for, or if there were several, the commit's.
    `commit` is the id of the commit, or None if nothing was written.
    """

    time: int
    added: list[Fact]
    retracted: list[Fact]
    tempids: dict[Hashable, Any]
    ids: list[Any]
    commit: int | None = None

    def __repr__(self) -> str:
        return f"<Report: {len(self.added)} added, {len(self.retracted)} retracted>"


class _NoTempId(DataError, KeyError):
    pass


class _TempIds(dict[Hashable, Any]):
    """Tells those who expect DataScript's -1 or "name" to be temporary how to write one."""

    def __missing__(self, name: Hashable) -> Any:
        hint = f"write eav.TempId({brief(name)}): a number or a string is itself an entity"
        raise _NoTempId(f"there was no temporary id {brief(name)}", hint=hint, code="tempid")


def size(facts: FactRows) -> int:
    return len(facts if isinstance(facts, list) else facts[0])


def report_of(txn: Txn, change: Change, codec: ValueCodec) -> Report:
    added, retracted = _decode(txn, change.added, codec), _decode(txn, change.retracted, codec)
    tempids = _TempIds(change.tempids or ())
    return Report(change.time, added, retracted, tempids, list(change.ids), txn.commit_id)


def _decode(txn: Txn, facts: FactRows, codec: ValueCodec) -> list[Fact]:
    if isinstance(facts, list) and len(facts) <= thresholds.FEW_TO_REPORT:
        value, known = codec.value, loaded(txn)
        return [
            (value(e), (known.get(a) or of_word(txn, a)).name, to_python(value(v)))
            for e, a, v in facts
        ]
    e, a, v = to_columns(facts, 3) if isinstance(facts, list) else facts
    return list(zip(plain_column(codec, e), codec.values(a), plain_column(codec, v)))
