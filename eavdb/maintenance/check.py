"""Look for damage in a database file, and for orderings or indices that disagree."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice

from eav.datoms import check as datoms
from eav.datoms.layout import stored_runs
from eav.migration import format1
from eav.relations import audit
from eav.store import integrity
from eav.store.environment import Store, real_path
from eav.store.format import FORMAT_VERSION, page_problems_at_rest
from eav.store.transaction import Txn
from lang.query.opening import open_store
from lang.search import upkeep

_MOST_SHOWN = 100


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("database", metavar="DB")


def perform(options: Namespace) -> int:
    found = problems(options.database)
    print(*found, f"{options.database}: {'damaged' if found else 'ok'}", sep="\n")
    return 1 if found else 0


def problems(path: str | os.PathLike[str]) -> list[str]:
    """A sentence for each fault in the lowest layer that has any, as each rests on those below."""
    # The pages come before connecting, as LMDB can crash the process on a damaged one.
    if of_pages := page_problems_at_rest(real_path(path)):
        return _as_page_problems(of_pages)
    with closing(Store(path, read_only=True, accept_older=True)) as store:
        if of_pages is None and (found := store.page_problems()):
            return _as_page_problems(found)
        if store.format_version == FORMAT_VERSION:
            return _first_problems(store, _records, _structures, _meaning)
        if found := _first_problems(store, lambda txn: format1.checksum_problems(txn.kv)):
            return found
    with closing(open_store(path, read_only=True)) as converted:
        return _first_problems(converted, _structures, _meaning)


def _as_page_problems(found: list[str]) -> list[str]:
    return [f"pages: {problem}" for problem in found[:_MOST_SHOWN]]


def _first_problems(store: Store, *layers: Callable[[Txn], Iterator[str]]) -> list[str]:
    with store.read() as txn:
        for layer in layers:
            if found := list(islice(layer(txn), _MOST_SHOWN)):
                return found
    return []


def _records(txn: Txn) -> Iterator[str]:
    return integrity.record_problems(txn.kv)


def _structures(txn: Txn) -> Iterator[str]:
    runs = [integrity.Listed(f"datoms: run {r.number}", r, values) for r, values in stored_runs()]
    runs += [integrity.Listed(name, r, range(r.width)) for name, r in audit.runs(txn).items()]
    return integrity.structure_problems(txn.kv, runs + audit.search_runs(txn))


def _meaning(txn: Txn) -> Iterator[str]:
    yield from datoms.problems(txn)
    yield from audit.disagreements(txn)
    yield from upkeep.disagreements(txn)
