"""Imports each row as an entity."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from eav.datoms import attributes
from eav.datoms.attributes import ID
from eav.datoms.keys import owners
from eav.datoms.layout import ASSERT, CLEAR, EAV, REPLACE, E, read_horizon
from eav.datoms.schema import define
from eav.datoms.source import DATOMS
from eav.errors import suggest
from eav.store.external_sort import ExternalSort
from eav.store.runs import points
from eav.store.spill import SpillFile
from eav.store.transaction import Txn
from eav.values.columns import EMPTY, Columns, Mask, concatenate, distinct, firsts
from eav.values.words import NULL, Words
from eavdb.files import keys
from eavdb.files.column_values import infer_column, stored_types
from eavdb.files.fact_writer import FactWriter
from eavdb.files.inference import Inference, TypedColumn, TypeRequest
from eavdb.files.interning import interned
from eavdb.files.keys import NOT_FOUND, EntityLookup
from eavdb.files.names import Heading, Headings
from eavdb.files.options import ImportOptions, bad_option
from eavdb.files.report import ImportReport, counted
from eavdb.files.spool import Cells, Progress, Spool, SpoolColumn

NODE_KEY = "id"  # the name that the `~id` of a graph's nodes gets


def attribute_names(txn: Txn) -> list[str]:
    return list(txn.catalog.all("attribute"))


def entity_lookup(facts: FactWriter, name: str, hint: str) -> EntityLookup | None:
    """Where to look up references through a stored attribute. Through `db/id` they need none."""
    if name == ID:
        return None
    if attributes.find(facts.txn, name) is None:
        hint = suggest(name, attribute_names(facts.txn)) or hint
        raise bad_option(f"no entity has the attribute {name}, so none can be found by it", hint)
    return EntityLookup(facts.txn, name, facts.time)


def write(
    facts: FactWriter, spool: Spool, options: ImportOptions, progress: Progress, advise: bool = True
) -> ImportReport:
    """With `advise`, the report says where the choice of key looks like a mistake."""
    return _EntityImport(facts, spool, options).write(progress, advise)


class _Consecutive:
    """New entities for all rows, read as an array of them is."""

    def __init__(self, first: int) -> None:
        self._first = first

    def __getitem__(self, rows: Words) -> Words:
        return rows + self._first


class _EntityImport:
    def __init__(self, facts: FactWriter, spool: Spool, options: ImportOptions) -> None:
        self.facts, self.txn, self.spool = facts, facts.txn, spool
        self.inference = Inference(spool, options)
        self.headings = headings = Headings(spool, options, attribute_names(self.txn))
        self.ids = next((c for c in headings.columns if c.name == ID), None)
        key = self._key_columns(options.key) if headings.columns or len(spool) else []
        self.key_parts = key if len(key) > 1 else []  # the columns of a key of several attributes
        self.key = None if self.key_parts else key[0] if key else headings.marked("~id")
        self.targets = self._targets(options) if headings.columns else {}
        self.typed: dict[Heading, TypedColumn] = {}
        self.words: dict[Heading, SpoolColumn] = {}
        self.lookups: dict[str, EntityLookup | None] = {}

    def _key_columns(self, names: tuple[str, ...]) -> list[Heading]:
        """The name of a declared key of several attributes stands for those."""
        if len(names) == 1 and self.headings.get(names[0]) is None:
            declared = attributes.find(self.txn, names[0])
            names = declared.parts if declared and declared.parts else names
        return list(dict.fromkeys(self.headings.find(name, "key") for name in names))

    def _is_key(self, column: Heading) -> bool:
        return column in (self.key, self.ids, *self.key_parts)

    def _targets(self, options: ImportOptions) -> dict[Heading, str]:
        """For each column of references, the attribute whose values it holds."""
        headings = self.headings
        ends = [headings.marked(header) for header in ("~from", "~to")]
        given: dict[Heading, str | None] = {end: NODE_KEY for end in ends if end}
        for column in headings.columns:
            if (attribute := attributes.find(self.txn, column.name)) and attribute.ref:
                given.setdefault(column, None)
        given |= {headings.find(name, "refs"): target for name, target in options.refs.items()}
        targets = {}
        for column, target in given.items():
            own = self.ids or self.key
            if target is not None:
                is_stored = attributes.find(self.txn, target) is not None
                own = None if is_stored or column in ends else headings.get(target)
            if target is None and (own is None or own == column):
                hint = f"name the attribute that it holds, as in `refs={{'{column.name}': 'id'}}`"
                raise bad_option(f"{column.name} holds references, but by what key?", hint)
            targets[column] = own.name if own and own != column else str(target)
        return targets

    def write(self, progress: Progress, advise: bool) -> ImportReport:
        spool, columns = self.spool, self.headings.columns
        self._choose_types(progress)
        were_used = [attributes.find(self.txn, column.name) is not None for column in columns]
        self._declare()
        self._intern(progress)
        entities, known = self._entities()
        for column in columns:
            if (found := self.lookups.get(column.name)) and column not in self.targets:
                rows, words = concatenate([list(cells[:2]) for cells in self.words[column]], 2)
                found.add(words, entities[rows])
        for batch in range(len(spool.batches)):
            progress("Writing", batch / len(spool.batches))
            for column in columns:
                if column != self.ids:
                    self._put(column, self.words[column].load(batch), entities, known)
        self.facts.flush()
        report = ImportReport(spool.name, len(spool), spool.notes)
        for column in columns:
            roles = ["key"] if self._is_key(column) else []
            roles += [f"refers by {self.targets[column]}"] if column in self.targets else []
            report._describe(column, self.typed[column], *roles)
        old = int(known.sum())
        if not any(map(self._is_key, columns)) and len(spool) and all(were_used):
            report.notes.append("Every row is a new entity. To update entities, name a `key`.")
        elif advise and self.key is not None and old and not all(were_used):
            report.notes.append(
                f"The rows that had a known {self.key.name} added attributes to those entities. "
                "Things of another kind need a key of their own: see `prefix`."
            )
        outcome = counted(len(spool) - old, "new entity", "new entities")
        return report._conclude(len(spool) - old, outcome + f", {old:,} updated" * bool(old))

    def _choose_types(self, progress: Progress) -> None:
        """References come last, as they take the type of what they refer by."""
        plain = [column for column in self.headings.columns if column not in self.targets]
        pending = {}
        for done, column in enumerate(plain):
            progress("Choosing types", done / len(plain))
            pending[column] = infer_column(self.inference, column, self._request(column))
        self.typed = {column: finish() for column, finish in pending.items()}
        own_types = {column.name: typed.type for column, typed in self.typed.items()}
        for column, target in self.targets.items():
            stored = stored_types(self.txn, attributes.find(self.txn, target))
            if target in own_types:
                stored |= {"int", "string"} if own_types[target] == "any" else {own_types[target]}
            if target in own_types and target != ID:
                self.lookups[target] = EntityLookup(self.txn, target, self.facts.time)
            else:
                self.lookups[target] = entity_lookup(self.facts, target, "import those first")
            attribute = attributes.find(self.txn, column.name)
            several = not self._is_key(column) and not (attribute and attribute.one)
            several &= column.several is not False
            self.typed[column] = infer_column(
                self.inference, column, TypeRequest(column.type, stored, True, several)
            )()

    def _request(self, column: Heading) -> TypeRequest:
        attribute = attributes.find(self.txn, column.name)
        declaration = (attribute and attribute.declaration) or {}
        is_key = self._is_key(column)
        several = column.several
        if is_key or (attribute and attribute.one):
            several = False
        elif declaration.get("many"):
            several = True
        declared = declaration.get("type")
        type = column.type if declared in (None, "number") else declared
        identifier = is_key or column.name in self.targets.values()
        return TypeRequest(type or declared, stored_types(self.txn, attribute), identifier, several)

    def _declare(self) -> None:
        for column in self.headings.columns:
            flags = {"unique": True} if column == self.key else {}
            if column in self.targets:
                old = attributes.find(self.txn, column.name)
                many = self.typed[column].several or bool(old and not old.one)
                flags |= {"ref": True, "many": many and not (old and old.one)}
            if column != self.ids:
                attributes.ensure(self.txn, column.name)
                if flags:
                    self.facts.declare(column.name, **flags)

    def _composite_key(self) -> attributes.Attribute:
        """The declared key of the key's columns. Without one, it declares `a+b`."""
        names = [column.name for column in self.key_parts]
        for key in attributes.keys(self.txn):
            if set(key.parts) == set(names):
                return key
        if attributes.find(self.txn, name := "+".join(names)):
            hint = f"declare a key of {' and '.join(names)} under another name"
            raise bad_option(f"the key would be named {name}, which is an attribute", hint)
        define(self.txn, {name: {"tuple": names, "unique": True}})
        return attributes.ensure(self.txn, name)

    def _intern(self, progress: Progress) -> None:
        """References by a key are resolved later, batch by batch, when the entities are known."""
        for done, (column, typed) in enumerate(self.typed.items()):
            progress("Encoding", done / len(self.typed))
            if column in self.targets and (found := self.lookups[self.targets[column]]):
                self.words[column] = found.resolving(self.spool, column, typed.column)
            else:
                self.words[column] = interned(self.txn, self.spool, typed.column)

    def _entities(self) -> tuple[Words | _Consecutive, Mask]:
        """The entity of each row, and whether it was there before."""
        size, txn, time = len(self.spool), self.txn, self.facts.time
        first = read_horizon(txn.kv).entity + 1
        if self.key is None and not self.key_parts and self.ids is None:
            return _Consecutive(first), np.broadcast_to(False, size)
        entities = np.full(size, NOT_FOUND)
        if self.key is not None:
            lookup = EntityLookup(txn, self.key.name, time)
            for rows, [words] in self._keys([self.key]):
                entities[rows] = lookup.find(words)
        if self.key_parts:
            key, by_name = self._composite_key(), {c.name: c for c in self.key_parts}
            for rows, values in self._keys([by_name[part] for part in key.parts]):
                entities[rows] = owners(txn, key, values, time, NOT_FOUND)
        if self.ids is not None:
            known, source = np.zeros(size, np.bool_), DATOMS.open(txn, time)
            for rows, [words] in self._keys([self.ids]):
                keys.require_entities(txn, self.spool, rows, words)
                chunks = source.chunks(EAV, (), points(distinct(words)), (E,), 1 << 18)
                existing = np.concatenate([EMPTY, *(e[firsts([e])] for [e] in chunks)])
                entities[rows], known[rows] = words, np.isin(words, existing)
            return entities, known
        known = entities != NOT_FOUND
        for batch in self.spool.batches:
            new = batch.start + np.flatnonzero(~known[batch.start : batch.stop])
            entities[new], first = np.arange(first, first + len(new)), first + len(new)
        return entities, known

    def _keys(self, columns: list[Heading]) -> Iterator[tuple[Words, Columns]]:
        """Rows and their keys, in chunks by key. Each row must have one, and all must differ."""
        name = " and ".join(column.name for column in columns)
        with SpillFile() as file:
            sort = ExternalSort(file, len(columns))
            for batch, expected in enumerate(self.spool.batches):
                parts = [self.words[column].load(batch) for column in columns]
                for column, cells in zip(columns, parts):
                    keys.require_filled(self.spool, column, cells.rows, expected)
                sort.add([*(cells.values for cells in parts), parts[0].rows])
            for *key, rows in sort.chunks():
                keys.require_distinct(self.txn, self.spool, name, key, rows)
                yield rows, key

    def _put(
        self, column: Heading, cells: Cells, entities: Words | _Consecutive, known: Mask
    ) -> None:
        """As in a map, the values of a row replace those that its entity had."""
        if len(cells.rows):
            operations = np.where(firsts([cells.rows]), REPLACE, ASSERT)
            self.facts.put(entities[cells.rows], column.name, cells.values, operations)
        cleared = entities[cells.empty[known[cells.empty]]]
        self.facts.put(cleared, column.name, np.full(len(cleared), NULL), CLEAR)
