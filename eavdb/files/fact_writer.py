"""Declares the attributes of an import, and writes its facts."""

from __future__ import annotations

from typing import Any

import numpy as np

from eav.datoms import attributes
from eav.datoms.bulk import BulkWrite
from eav.datoms.schema import define
from eav.store.spill import SpillFile
from eav.store.transaction import Txn
from eav.values.words import Words
from lang.search.hooks import ATTRIBUTE_INDICES


class FactWriter(BulkWrite):
    def __init__(self, txn: Txn, file: SpillFile, at: object) -> None:
        super().__init__(txn, file, at, None, ATTRIBUTE_INDICES)

    def declare(self, name: str, *, override: bool = False, **flags: bool) -> None:
        """Adds options to an attribute's declaration. Its own win, unless `override` is set."""
        old = attributes.find(self.txn, name)
        declaration: dict[str, Any] = dict((old and old.declaration) or {})
        define(self.txn, {name: declaration | flags if override else flags | declaration})

    def put(self, entities: Words, name: str, values: Words, operations: Words | int) -> None:
        if size := len(entities):
            a = np.full(size, attributes.ensure(self.txn, name).word)
            self.put_facts(entities, a, values, operations)

    def put_facts(self, e: Words, a: Words, v: Words, operations: Words | int) -> None:
        self.add_operations([e, a, v, np.broadcast_to(operations, len(e))])

    def flush(self) -> None:
        """An import without facts is no write."""
        if not self._sort.is_empty:
            super().flush()
