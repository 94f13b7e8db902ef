import pytest

import eav
from eav.text import delimited, encodings
from eavdb.files import from_memory, table_layout
from tests.eav.store.small_parts import write_in_small_parts


@pytest.fixture
def db():
    with eav.connect() as db:
        yield db


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.fixture
def imported(db, saved):
    """Imports a text, and gives every entity."""

    def imported(content, name="data.csv", **options):
        imported.report = db.import_data(saved(content, name), **options)
        return db.pull_many(sorted(set(db.datoms().column("e"))))

    return imported


@pytest.fixture
def small_batches(monkeypatch):
    """Makes a few hundred rows cross every kind of boundary."""
    monkeypatch.setattr(encodings, "_CHUNK", 61)
    monkeypatch.setattr(delimited, "_BLOCK", 1)
    monkeypatch.setattr(table_layout, "_BATCH", 1)
    monkeypatch.setattr(from_memory, "BATCH", 70)
    write_in_small_parts(monkeypatch, 100)
