"""An import from start to end. The input is read before the database is locked for writing."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from eav.store.spill import SpillFile
from eav.store.transaction import Txn
from eav.system.garbage_collector import GcPaused
from eavdb.files import linked_tables, to_edges, to_entities, to_relation, to_triples
from eavdb.files.fact_writer import FactWriter
from eavdb.files.from_rdf import Triples
from eavdb.files.from_sqlite import SqliteFile
from eavdb.files.options import checked
from eavdb.files.report import ImportReport
from eavdb.files.sources import spooled
from eavdb.files.spool import Progress
from lang.query.evaluator import Evaluator


def import_data(
    writing: Callable[[], AbstractContextManager[Txn]],
    evaluator: Evaluator,
    data: Any,
    given: Mapping[str, Any],
    progress: Progress | None = None,
) -> ImportReport:
    options, progress = checked(given), progress or (lambda stage, done: None)
    with (
        spooled(data, options, progress) as content,
        writing() as txn,
        SpillFile() as file,
        GcPaused(),
    ):
        facts = partial(FactWriter, txn, file, options.at)
        if isinstance(content, Triples):
            report = to_triples.write(facts(), content, options, progress)
        elif isinstance(content, SqliteFile):
            report = linked_tables.write(facts(), content, options, progress)
        elif options.relation is not None:
            report = to_relation.write(txn, evaluator, content, options, progress)
        else:
            write = to_edges.write if options.edges else to_entities.write
            report = write(facts(), content, options, progress)
        report.commit = txn.commit_id
        return report
