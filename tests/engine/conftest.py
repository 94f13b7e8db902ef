import pytest

import eav
from eav.store.runs import Run

THRESHOLDS = {
    "eav.store.dictionary._FEW_TO_READ": 1,
    "eav.store.dictionary._READ_AT_ONCE": 3,
    "eav.store.lexicon._FEW": 2,
    "eav.store.lexicon._SAMPLE": 3,
    "eav.store.runs._TRIMMED": 1,
    "eav.store.runs._BLOCKS_COUNTED": 2,
    "eav.values.columns._SAMPLE": 8,
    "lang.engine.answer._FEW_TO_DECODE": 1,
    "lang.engine.coder._DIRECT_ALWAYS": 1,
    "lang.engine.coder._DIRECT_PER_ROW": 3,
    "lang.engine.coder._ROOMY": 1,
    "lang.engine.branches._REMEMBERED": 6,
    "lang.engine.fixpoint._REORDER_AT": 2,
    "lang.engine.groups._HELD": 3,
    "lang.engine.index._DENSE_ALWAYS": 1,
    "lang.engine.index._SEARCHED": 3,
    "lang.engine.intersect._HEAVY": 0,
    "lang.engine.intersect._WORTH_TURNING": 0,
    "lang.engine.joins._MOST_TUPLES": 2,
    "lang.engine.ordering.FEW_TO_SORT": 1,
    "lang.engine.readers._KEYED_TUPLES": 1,
    "lang.engine.readers._SEEK_IN_ROWS": 2,
    "lang.engine.readers._SIFTINGS": 1,
    "lang.engine.readers._TUPLES_PER_FEW": 2,
    "lang.engine.readers.ROUND_IN_ROWS": 2,
    "lang.engine.scalar._SEARCHES": 1,
    "lang.engine.sets.ROUND_IN_ROWS": 2,
    "lang.engine.sets._BUFFERED": 4,
    "lang.engine.statistics._COUNTED": 1,
    "lang.engine.statistics._SAMPLE": 4,
    "lang.engine.statistics._TINY": 2,
    "lang.engine.vector._LONGEST_STRETCH": 3,
    "lang.engine.vector._WORTH_PARTING": 3,
    "lang.plan.demand._FEW_SEEDS": 1,
    "lang.plan.demand._MOST_CALLS": 1,
}


@pytest.fixture
def small_thresholds(monkeypatch):
    """Makes a few rows take every path that is meant for millions, in blocks of three."""
    for name, value in THRESHOLDS.items():
        monkeypatch.setattr(name, value)
    monkeypatch.setattr(Run, "capacity", property(lambda run: 3, lambda run, rows: None))


@pytest.fixture
def db():
    with eav.connect() as connection:
        yield connection
