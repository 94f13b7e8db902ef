"""An import from start to end. The input is read before the database is locked for writing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eav.app.files import to_edges, to_entities, to_relation
from eav.app.files.facts import Facts
from eav.app.files.options import checked
from eav.app.files.report import ImportReport
from eav.app.files.sources import Progress, spooled
from eav.datoms.collector import CollectorPaused

if TYPE_CHECKING:
    from eav.app.views import Writable


def import_data(
    db: Writable, data: Any, given: Mapping[str, Any], progress: Progress | None = None
) -> ImportReport:
    options, progress = checked(given), progress or (lambda stage, done: None)
    with spooled(data, options, progress) as spool, db._write() as txn, CollectorPaused():
        if options.relation is not None:
            return to_relation.write(txn, db._evaluator, spool, options, progress)
        facts = Facts(txn, options.at, db._may_be_watched())
        write = to_edges.write if options.edges else to_entities.write
        return write(facts, spool, options, progress)
