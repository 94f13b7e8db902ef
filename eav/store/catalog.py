"""Named definitions: attributes, relations and rules, each a JSON record."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from eav.errors import DataError
from eav.store import kv as records
from eav.store.kv import (
    CATALOG,
    CHECKSUM_BYTES,
    DEFINITION_CHANGES,
    HEADER,
    KeyValue,
    commit_key,
    commit_of,
)

_STAMP = HEADER + b"catalog"
_NEXT_RUN = HEADER + b"run"
_FIRST_FREE_RUN = 64  # lower numbers are fixed, for the datoms
_NAME_BYTES = 400
_KINDS_WITH_A_PAST = ("attribute", "rule")

Definitions: TypeAlias = Mapping[tuple[str, str], Any]  # by kind and name


@lru_cache(maxsize=64)
def _memo(stamp: bytes) -> dict[Hashable, Any]:
    return {}


def stamp_of(kv: KeyValue) -> bytes:
    return bytes(kv.get(_STAMP) or b"")


class Catalog:
    """The definitions that one transaction sees.

    Every change draws a new random `stamp`. Equal stamps thus mean equal catalogs, whatever was
    rolled back, branched or done by another process, and `memo` can keep anything that follows
    from the definitions alone for all transactions that share the stamp.

    `replaced` has what each definition that this transaction changed was before.
    """

    __slots__ = ("_kv", "memo", "replaced", "stamp")

    def __init__(
        self, kv: KeyValue, replaced: Definitions | None = None, stamp: bytes | None = None
    ) -> None:
        self._kv = kv
        self.replaced = dict(replaced) if replaced else {}
        if stamp is None:
            self.reload()
        else:
            self.stamp, self.memo = stamp, _memo(stamp)

    def branch(self, kv: KeyValue) -> Catalog:
        """This catalog, for an overlay on its map."""
        return Catalog(kv, self.replaced)

    def reload(self) -> None:
        self.stamp = stamp_of(self._kv)
        self.memo = _memo(self.stamp)

    def get(self, kind: str, name: str) -> Any:
        """A definition, or None."""
        found = records.get_record(self._kv, _key(kind, name))
        return None if found is None else json.loads(found)[1]

    def all(self, kind: str) -> dict[str, Any]:
        """Every definition of a kind, sorted by name."""
        found = records.checked_records(self._kv, _key(kind, ""))
        entries = [json.loads(record[:-CHECKSUM_BYTES]) for _, record in found]
        return dict(sorted(entries, key=lambda entry: entry[0]))

    def put(self, kind: str, name: str, definition: Any) -> None:
        if (kind, name) not in self.replaced:
            self.replaced[kind, name] = self.get(kind, name)
        self._store(kind, name, definition)

    def delete(self, kind: str, name: str) -> None:
        self.put(kind, name, None)

    def _store(self, kind: str, name: str, definition: Any) -> None:
        if definition is None:
            self._kv.delete(_key(kind, name))
        else:
            records.put_record(self._kv, _key(kind, name), json.dumps([name, definition]).encode())
        self.restamp(os.urandom(16))

    def record_changes(self, commit: int) -> bool:
        """Logs what this transaction changed as the work of a commit. Says if that is anything."""
        changes = [
            DefinitionChange(commit, *k, old, self.get(*k)) for k, old in self.replaced.items()
        ]
        changes = [change for change in changes if change.before != change.after]
        for change in changes:
            put_definition_change(self._kv, change)
        return bool(changes)

    def rewrite(self, kind: str, new_names: Mapping[str, str], edit: Callable[[Any], Any]) -> None:
        """Renames and edits the definitions of a kind, present and past, as if they were always so.

        Those that had one of the new names are forgotten.
        """

        def edited(definition: Any) -> Any:
            return None if definition is None else edit(definition)

        taken, current = set(new_names.values()), self.all(kind)
        changes = [change for change in definition_changes(self._kv, -1) if change.kind == kind]
        for change in changes:
            self._kv.delete(_change_key(change))
        for commit, _, name, before, after in changes:
            if name not in taken:
                new = DefinitionChange(commit, kind, new_names.get(name, name), before, after)
                put_definition_change(
                    self._kv, new._replace(before=edited(before), after=edited(after))
                )
        for name, definition in current.items():
            if name in new_names:
                self._store(kind, name, None)
            if name in new_names or (name not in taken and edit(definition) != definition):
                self._store(kind, new_names.get(name, name), edit(definition))
        others = {key: old for key, old in self.replaced.items() if key[0] != kind}
        self.replaced = others | {
            (kind, new_names.get(name, name)): edited(old)
            for (own_kind, name), old in self.replaced.items()
            if own_kind == kind and name not in taken
        }

    def kinds(self) -> list[str]:
        """The kinds that have any definitions."""
        keys = self._kv.keys(CATALOG)
        return sorted({key[1:].partition(b"\0")[0].decode() for key in keys})

    def next_run_number(self) -> int:
        return records.get_number(self._kv, _NEXT_RUN, _FIRST_FREE_RUN)

    def skip_run_numbers(self, below: int) -> None:
        records.put_number(self._kv, _NEXT_RUN, max(below, self.next_run_number()))

    def new_run_number(self) -> int:
        number = self.next_run_number()
        if number >= 2**32:
            raise DataError("this file has used up its relation numbers", code="limit")
        records.put_number(self._kv, _NEXT_RUN, number + 1)
        return number

    def restamp(self, stamp: bytes) -> None:
        """Takes a stamp that stands for these very definitions: an earlier one, or 16 new bytes."""
        if stamp:
            records.put_record(self._kv, _STAMP, stamp[:16])
        else:
            self._kv.delete(_STAMP)
        self.reload()


class PastCatalog(Catalog):
    """The attributes and rules as they were after a commit. Other kinds are as they are now."""

    __slots__ = ("_commit", "_earlier")

    def __init__(self, kv: KeyValue, commit: int, uncommitted: Definitions) -> None:
        self._commit = commit
        super().__init__(kv, uncommitted)

    def branch(self, kv: KeyValue) -> Catalog:
        return PastCatalog(kv, self._commit, self.replaced)

    def reload(self) -> None:
        super().reload()
        start = commit_key(DEFINITION_CHANGES, self._commit + 1)
        found = self._kv.seek(start)
        next_change = found[0][: len(start)] if found and found[0][:1] == start[:1] else b""
        self.stamp += b"past" + next_change + b"uncommitted" * bool(self.replaced)
        self.memo = _memo(self.stamp)
        if (earlier := self.memo.get("earlier definitions")) is None:
            later = list(definition_changes(self._kv, self._commit))
            every = {**self.replaced, **{(c.kind, c.name): c.before for c in reversed(later)}}
            earlier = {key: old for key, old in every.items() if key[0] in _KINDS_WITH_A_PAST}
            self.memo["earlier definitions"] = earlier
        self._earlier: Definitions = earlier

    def get(self, kind: str, name: str) -> Any:
        key = kind, name
        return self._earlier[key] if key in self._earlier else super().get(kind, name)

    def all(self, kind: str) -> dict[str, Any]:
        earlier = {name: old for (own, name), old in self._earlier.items() if own == kind}
        every = super().all(kind) | earlier
        return {name: every[name] for name in sorted(every) if every[name] is not None}


class DefinitionChange(NamedTuple):
    """What a commit did to a definition. None stands for no definition."""

    commit: int
    kind: str
    name: str
    before: Any
    after: Any


def definition_changes(kv: KeyValue, since: int) -> Iterator[DefinitionChange]:
    """The changes after a commit, oldest first."""
    for key, record in kv.scan(commit_key(DEFINITION_CHANGES, since + 1)):
        if key[:1] != DEFINITION_CHANGES:
            return
        records.verify(key, record)
        yield DefinitionChange(commit_of(key), *json.loads(bytes(record[:-CHECKSUM_BYTES])))


def put_definition_change(kv: KeyValue, change: DefinitionChange) -> None:
    records.put_record(kv, _change_key(change), json.dumps(change[1:]).encode())


def _change_key(change: DefinitionChange) -> bytes:
    return commit_key(DEFINITION_CHANGES, change.commit) + _key(change.kind, change.name)


def _key(kind: str, name: str) -> bytes:
    encoded = name.encode("utf-8", "surrogatepass")
    if len(encoded) > _NAME_BYTES:
        from hashlib import blake2b

        encoded = encoded[:_NAME_BYTES] + blake2b(encoded, digest_size=20).digest()
    return CATALOG + kind.encode() + b"\0" + encoded
