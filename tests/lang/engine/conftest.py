import pytest

import eav
from eav.store import dictionary_index
from eav.store.runs import Run
from eav.system import thresholds

THRESHOLDS = {
    "FEW_TO_LOOK_UP": 1,
    "IDS_READ_AT_ONCE": 3,
    "FEW_TO_ENCODE": 2,
    "STRING_SAMPLE": 3,
    "FEW_SPANS": 1,
    "BLOCKS_COUNTED": 2,
    "FACTORIZE_SAMPLE": 8,
    "FEW_TO_DECODE": 1,
    "DIRECT_SLOTS_MIN": 1,
    "DIRECT_SLOTS_PER_ROW": 3,
    "CACHED_HASH_SLOTS": 1,
    "LONG_RUN": 3,
    "ROWS_PER_TASK": 2,
    "ROWS_SORTED_PER_THREAD": 2,
    "ROOMY_HASH_SLOTS": 16,
    "SLOTS_BEFORE_FLAGS": 4,
    "ROWS_PER_BATCH": 5,
    "ROWS_BEFORE_NARROWING": 4,
    "DISTINCT_ROWS_KEPT": 6,
    "ROWS_BEFORE_REORDERING": 2,
    "ROWS_BEFORE_AGGREGATING": 3,
    "JOIN_DIRECT_SLOTS_MIN": 1,
    "JOIN_BISECTED_ROWS": 3,
    "HUB_MATCHES": 0,
    "HUB_SAVING": 0,
    "FEW_MATCHES": 2,
    "FEW_TO_SORT": 1,
    "KEYED_LOOKUP_FACTOR": 1,
    "SEEK_IN_ROWS": 2,
    "SCANS_BEFORE_INDEXING": 1,
    "LOOKUP_TUPLES_FACTOR": 2,
    "LIST_SCANS_BEFORE_HASHING": 1,
    "NUMPY_ROUND_IN_ROWS": 2,
    "ROWS_BEFORE_DEDUPLICATING": 4,
    "ROWS_PER_MERGE": 3,
    "RANGE_ROWS_COUNTED": 1,
    "STATISTICS_SAMPLE": 4,
    "ROWS_WITHOUT_STATISTICS": 2,
    "CALLS_BETWEEN_CHECKS": 3,
    "FEW_TO_SPLIT_BY_TYPE": 3,
    "COMPARISON_JOIN_COST": -50,
    "COMPARISON_PROBE_COST": 0,
    "RANGE_SEEK_IN_ROWS": 2,
    "RANGE_TREE_FANOUT": 2,
    "IDS_SORTED_UNSEEN": 4,
    "SORT_IN_IDS_WALKED": 1,
    "ROWS_LISTED_AT_ONCE": 2,
    "TIES_READ": 1,
    "BATCH_OUTPUT": 3,
    "SMALL_PLAN_COST": -3000,
    "FEW_SEEDS": 1,
    "ROWS_BEFORE_REPLANNING": 1,
    "CALLS_IN_DEMAND": 1,
}


@pytest.fixture
def small_thresholds(monkeypatch):
    """Makes a few rows take every path that is meant for millions, in blocks of three."""
    for name, value in THRESHOLDS.items():
        monkeypatch.setattr(thresholds, name, value)
    monkeypatch.setattr(dictionary_index, "BUCKET_IDS", 4)
    monkeypatch.setattr(Run, "capacity", property(lambda run: 3, lambda run, rows: None))


@pytest.fixture
def rows_read(monkeypatch):
    """Calls a function, and gives its result and how many rows it read from storage."""
    counts = []
    lookup, lookup_each, chunks = Run.lookup, Run.lookup_each, Run.chunks
    first_rows = Run.first_rows

    def counted_lookup(*args, **kwargs):
        rows = lookup(*args, **kwargs)
        counts.append(len(rows or [None]))
        return rows

    def counted_lookup_each(*args):
        found = lookup_each(*args)
        counts.append(sum(map(len, (found or {}).values())))
        return found

    def counted_first_rows(*args):
        rows = first_rows(*args)
        counts.append(len(rows))
        return rows

    def counted_chunks(*args, **kwargs):
        for chunk in chunks(*args, **kwargs):
            counts.append(len(chunk[0]))
            yield chunk

    def measure(work, *args):
        counts.clear()
        return work(*args), sum(counts)

    monkeypatch.setattr(Run, "lookup", counted_lookup)
    monkeypatch.setattr(Run, "lookup_each", counted_lookup_each)
    monkeypatch.setattr(Run, "first_rows", counted_first_rows)
    monkeypatch.setattr(Run, "chunks", counted_chunks)
    return measure


@pytest.fixture
def db():
    with eav.connect() as connection:
        yield connection
