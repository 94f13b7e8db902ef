"""Thresholds under which a few rows are written as millions are."""

from eav.system import thresholds


def write_in_small_parts(monkeypatch, rows):
    for name, value in {
        "CELLS_READ_AT_ONCE": 2 * rows,
        "ROWS_SORTED_IN_MEMORY": rows,
        "CELLS_SORTED_IN_MEMORY": 3 * rows,
        "ROWS_WRITTEN_AT_ONCE": 3 * rows // 2,
        "BYTES_OF_VALUES_AT_ONCE": 200 * rows,
        "BYTES_INTERNED_AT_ONCE": 100 * rows,
        "FEW_TO_STAGE": 2,
    }.items():
        monkeypatch.setattr(thresholds, name, value)
