"""The structures that only large batches reach, against Python's own sets and dicts."""

import random
import tracemalloc

import numpy as np
import pytest

from eav.system import thresholds
from eav.values.columns import to_columns, to_rows
from lang.engine.hash_index import HashIndex, Sifted
from lang.engine.join_index import JoinIndex
from lang.engine.sets import RowSet
from lang.engine.table import Table


def batches(rng, width):
    """Rows from pools that are dense, sparse or extreme, and that keep growing."""
    draw = rng.choice(
        [
            lambda step: rng.randrange(10 + 40 * step),
            lambda step: rng.randrange(-step * step, 5),
            lambda step: rng.randrange(-(2**63) + 1, 2**63),
            lambda step: rng.randrange(50) if step < 6 else rng.randrange(2**40),
        ]
    )
    pool, growth = [], rng.choice([2, 20, 400])
    for step in range(14):
        pool += [draw(step) for _ in range(growth)]
        size = rng.choice([1, 5, 300, 2500])
        yield [tuple(rng.choices(pool, k=width)) for _ in range(size)]


@pytest.mark.parametrize("seed", range(40))
def test_a_hash_index_numbers_rows_as_a_dict_would(seed):
    rng, width = random.Random(seed), 1 + seed % 3
    hash_index, known = HashIndex(Table(width)), set()
    for rows in batches(rng, width):
        columns = to_columns(rows, width)
        if known:
            stored = [*hash_index.table.rows(), None]
            found = [stored[code] for code in hash_index.find(columns)]
            assert found == [row if row in known else None for row in rows]
        codes = hash_index.codes(columns).tolist()
        known.update(rows)
        stored = hash_index.table.rows()
        assert [stored[code] for code in codes] == rows
        assert len(stored) == len(known)


@pytest.mark.parametrize("seed", range(30))
def test_a_row_set_takes_tuples_and_columns_in_turn(seed):
    rng, width = random.Random(seed), 1 + seed % 3
    rows_so_far, known = RowSet(width), set()
    for rows in batches(rng, width):
        rows_so_far.add(rows if rng.random() < 0.5 else iter([to_columns(rows, width)]))
        known.update(rows)
        assert sorted(rows_so_far.table.rows()) == sorted(known)


@pytest.mark.parametrize("seed", range(30))
def test_an_index_finds_every_row_of_a_key(seed):
    rng, width = random.Random(seed), 1 + seed % 2
    everything = [row for rows in batches(rng, width) for row in rows]
    keys = everything[:: rng.choice([2, 50])]
    keys = sorted(keys) if seed % 3 else keys
    index = JoinIndex(to_columns(keys, width), to_columns([(i,) for i in range(len(keys))], 1))
    expected = {}
    for i, key in enumerate(keys):
        expected.setdefault(key, []).append(i)
    probes = everything[::7]
    for probe, group in zip(probes, index.groups(to_columns(probes, width))):
        found = index.payload[0][index.starts[group] :][: index.counts[group]]
        assert found.tolist() == expected.get(probe, [])
    assert index.contains(to_columns(probes, width)).tolist() == [p in expected for p in probes]


@pytest.mark.parametrize("seed", range(9))
def test_flags_give_way_to_codes_and_narrow_columns_to_wide(seed, small_thresholds, monkeypatch):
    monkeypatch.setattr(thresholds, "DIRECT_SLOTS_PER_ROW", 64)
    monkeypatch.setattr(thresholds, "ROWS_PER_BATCH", 500)
    rng, width = random.Random(seed), 1 + seed % 3
    hash_index, known = HashIndex(Table(width)), set()
    table = hash_index.table
    for rows in batches(rng, width):
        hash_index.insert(to_columns(rows, width))
        known.update(rows)
        stored = [row for part in table.batches(0, table.size, 999) for row in to_rows(part)]
        assert sorted(stored) == sorted(known)
    assert hash_index.find(to_columns(stored, width)).tolist() == list(range(len(stored)))
    assert table.rows() == stored


@pytest.mark.parametrize("start", [0, -(2**63) + 2**35, 2**63 - 2**35, 2**52])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_table_keeps_its_words_as_their_range_outgrows_each_width(start, sign, small_thresholds):
    steps = [0, 1, 2, 3, *(2**bits + near for bits in range(13, 35) for near in (-1, 0, 1, 2))]
    words = [start + sign * step for step in steps]
    table = Table(1)
    for count, word in enumerate(words, 1):
        table.append_columns([np.array([word])])
        assert table.take(np.arange(count))[0].tolist() == words[:count]
    assert table.columns()[0].tolist() == words


def test_scattered_words_are_kept_as_they_outgrow_a_dictionary(small_thresholds):
    rng, table, parts = np.random.default_rng(1), Table(1), []
    pool = rng.integers(-(2**63) + 1, 2**63, 100_000)
    for variety in (3, 3, 500, 60_000, 60_000, 60_000, 100_000, 100_000, 100_000, 3):
        parts.append(rng.choice(pool[:variety], 40_000))
        table.append_columns(parts[-1:])
        assert np.array_equal(table.take(np.arange(table.size))[0], np.concatenate(parts))


@pytest.mark.parametrize("label", [1, 10**12 + 39])
def test_a_large_closure_takes_less_memory_than_its_words(db, monkeypatch, label):
    monkeypatch.setattr(thresholds, "ROWS_BEFORE_NARROWING", 1000)
    monkeypatch.setattr(thresholds, "SLOTS_BEFORE_FLAGS", 1000)
    ring = np.arange(1000) * label
    for stride in (1, 13):
        db.load({"e": ring, "a": "edge", "v": np.roll(ring, stride)})
    query = """(rule (r ?a ?b) (?a :edge ?b)) (rule (r ?a ?c) (r ?a ?b) (?b :edge ?c))
               (find (count ?a)) (where (r ?a ?b))"""
    db.query("(find (count ?a)) (where (?a :edge ?b))")  # Imports are not to be counted.
    tracemalloc.start()
    try:
        assert db.query(query).rows == [(1000 * 1000,)]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 16 * 1000 * 1000


def test_rows_are_sifted_against_an_index_that_is_still_empty():
    index, words = HashIndex(Table(2)), np.arange(thresholds.ROWS_PER_TASK)
    index.insert_sifted(Sifted(len(words), None))  # a batch that added nothing
    _, work = index.sifting((len(words), lambda: [words, words % 7]))
    index.insert_sifted(work())
    assert to_rows(index.table.columns()) == [(n, n % 7) for n in range(len(words))]
