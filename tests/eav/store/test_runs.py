import random

import numpy as np
import pytest

from eav.store import blocks, packing, splice
from eav.store.block_decoding import gather
from eav.store.environment import Store
from eav.store.external_sort import ExternalSort
from eav.store.integrity import Listed, structure_problems
from eav.store.overlay import Overlay
from eav.store.runs import Run, Spans
from eav.store.spill import SpillFile
from eav.system import thresholds
from eav.values.columns import concatenate, factorize, sort_order, sort_unique, to_columns, to_rows
from tests.eav.store.small_parts import write_in_small_parts
from tests.reliability.harness import rounds


@pytest.fixture(params=["lmdb", "overlay"])
def kv(request):
    if request.param == "overlay":
        yield Overlay()
    else:
        with Store().write() as txn:
            yield txn.kv


def random_rows(rng, count):
    words = [-(2**63) + 1, -256, -1, 0, 1, 255, 256, 2**63 - 1]
    return [
        (rng.choice(words), rng.randrange(-40, 40) << 8, rng.randrange(3)) for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(rounds(2, 20)))
def test_a_run_agrees_with_a_dict(kv, seed):
    rng = random.Random(seed)
    for neighbour in (69, 71):
        splice.put_rows(kv, Run(neighbour, 1, 1), [(5,)])
    run, model = Run(70, 3, 2), {}
    run.capacity = 6
    for _ in range(120):
        rows = random_rows(rng, rng.choice([1, 1, 3, 20, 300]))
        before = sorted({model[row[:2]] for row in rows if row[:2] in model})
        if rng.random() < 0.5:
            assert sorted(splice.put_rows(kv, run, rows)) == before
            model.update({row[:2]: row for row in rows})
        else:
            assert sorted(splice.delete_rows(kv, run, rows)) == before
            model = {key: row for key, row in model.items() if row not in before}
        stored = sorted(model.values())
        assert run.rows(kv) == stored
        assert run.count(kv) == len(stored)

        prefix = rows[0][: rng.randrange(3)]
        under = [row for row in stored if row[: len(prefix)] == prefix]
        assert run.rows(kv, prefix) == to_rows(run.columns(kv, prefix)) == under
        assert run.estimate(kv, prefix) == len(under)
        if len(prefix) < 2:
            ends = sorted({row[len(prefix)] for row in random_rows(rng, rng.choice([12, 40]))})
            lows = np.array(ends[:-1:2])
            spans = Spans(lows, rng.choice([lows, np.array(ends[1::2])]))
            pairs = list(zip(*spans))
            for wanted in ([2, 0], []):
                each = {end: run.lookup(kv, (*prefix, end), wanted) for end in ends}
                each = {end: rows for end, rows in each.items() if rows}
                assert run.lookup_each(kv, prefix, ends, wanted, 10**6) == each
            within = [r for r in under if any(lo <= r[len(prefix)] <= hi for lo, hi in pairs)]
            chunks = list(run.chunks(kv, prefix, spans, [2, 0], 20))
            if len(kv.keys(run.prefix)) + len(pairs) <= thresholds.BLOCKS_COUNTED:
                assert run.estimate(kv, prefix, spans) == len(within)
            assert to_rows(concatenate(chunks, 2)) == [(row[2], row[0]) for row in within]
            backwards = concatenate(list(run.chunks(kv, prefix, spans, [2, 0], 20, True)), 2)
            assert to_rows(backwards) == [(row[2], row[0]) for row in reversed(within)]
        backwards = concatenate(list(run.chunks(kv, prefix, None, range(3), 1, True)), 3)
        assert to_rows(backwards) == under[::-1]


def column_of(rng, rows):
    """Words around an edge of the word range or of an offset size."""
    centre = rng.choice([-(2**63) + 1, -(2**32), -1, 0, 2**8, 2**16, 2**32, 2**52, 2**63 - 1])
    reach = rng.choice([0, 1, 127, 128, 255, 256, 2**15, 2**16, 2**31, 2**32, 2**63])
    low, high = max(centre - reach, -(2**63) + 1), min(centre + reach, 2**63 - 1)
    return [rng.choice([low, high, rng.randint(low, high)]) for _ in range(rows)]


@pytest.mark.parametrize("seed", range(rounds(5, 100)))
def test_full_blocks_of_every_offset_size_agree_with_a_dict(seed, monkeypatch):
    monkeypatch.setattr(thresholds, "BLOCKS_MERGED_AT_ONCE", 2)
    rng, kv, run, model = random.Random(seed), Overlay(), Run(70, 4, 2), {}
    for _ in range(25):
        size = rng.choice([1, 5, 60, 100, 1500])
        rows = list(zip(*[column_of(rng, size) for _ in range(4)]))
        removing = rng.random() < 0.3
        rows += [(*key, 0, 0) for key in rng.sample(list(model), min(len(model), size // 2))]
        before = sorted({model[row[:2]] for row in rows if row[:2] in model})
        change = splice.delete_columns if removing else splice.put_columns
        assert to_rows(change(kv, run, to_columns(rows, 4))) == before
        for row in rows:
            model.pop(row[:2], None) if removing else model.update({row[:2]: row})
        assert run.rows(kv) == to_rows(run.columns(kv)) == sorted(model.values())
        for row in rows[:5]:
            assert run.rows(kv, row[:2]) == ([] if removing else [model[row[:2]]])
    assert list(structure_problems(kv, [Listed("run", run, ())])) == []


@pytest.mark.parametrize("batch", [1, 100])
def test_rows_appended_to_several_groups_leave_full_blocks(batch):
    kv, run = Overlay(), Run(70, 3, 2)
    for first in range(0, 2000, batch):
        for group in (1, 2):
            splice.put_rows(kv, run, [(group, n, n << 40) for n in range(first, first + batch)])
    assert len(kv.keys(run.prefix)) <= 2 * (2000 * 10 // 4000 + 1)


@pytest.mark.parametrize("first", [0, 100])
def test_batches_are_sorted_into_a_run(kv, first, monkeypatch):
    write_in_small_parts(monkeypatch, 140)
    monkeypatch.setattr(thresholds, "BLOCKS_MERGED_AT_ONCE", 2)
    rows, run = [(n // 7, n % 7, -n) for n in range(1000)], Run(70, 3, 2)
    run.capacity = 20
    splice.put_rows(kv, run, rows[:first])
    rest = random.Random(0).sample(rows[first:], 1000 - first)
    with SpillFile() as file:
        sort, last = ExternalSort(file, 2), ()
        sort.add(to_columns([(a, b, 1) for a, b, _ in rest[::3]], 3))  # Later rows replace these.
        for start in range(0, len(rest), 300):
            sort.add(to_columns(rest[start : start + 300], 3))
        for chunk in sort.chunks():
            keys = to_rows(chunk[:2])
            assert last < min(keys) and len(keys) < 300
            last = max(keys)
            splice.put_columns(kv, run, chunk)
    assert run.rows(kv) == rows
    assert all(run.rows(kv, row[:2]) == [row] for row in rows)


def test_a_run_without_a_key_holds_one_row(kv):
    run = Run(70, 2, 0)
    splice.put_rows(kv, run, [(1, 2)])
    splice.put_columns(kv, run, to_columns([(i, i) for i in range(100)], 2))
    assert run.rows(kv) == [(99, 99)]


@pytest.mark.parametrize("seed", range(20))
def test_packed_sorting_agrees_with_python(seed):
    rng = random.Random(seed)
    pools = [
        [rng.randrange(-(2**b), 2**b) for _ in range(9)] for b in rng.choices([1, 20, 63], k=4)
    ]
    rows = [tuple(map(rng.choice, pools)) for _ in range(500)]
    columns = to_columns(rows, 4)
    assert to_rows(sort_unique(columns)) == sorted(set(rows))
    assert sort_order(columns).tolist() == sorted(range(500), key=rows.__getitem__)


@pytest.mark.parametrize("different", [1, 300, 5000, 40_000])
@pytest.mark.parametrize("bits", [10, 40, 63])
def test_factorize_agrees_with_numpy(different, bits):
    rng = np.random.default_rng(different)
    words = rng.choice(rng.integers(-(2**bits), 2**bits - 1, different), 50_000)
    for ours, theirs in zip(factorize(words), np.unique(words, return_inverse=True)):
        assert ours.tolist() == theirs.tolist()


def test_overlays_leave_their_bases_alone_and_stay_shallow():
    rng = random.Random(0)
    versions = [(Overlay(), {})]
    for step in range(300):
        base, model = versions[-1] if step % 7 else rng.choice(versions)
        top, model, key = Overlay(base), dict(model), b"%d" % rng.randrange(60)
        if rng.random() < 0.3:
            top.delete(key)
            model.pop(key, None)
        else:
            top.put(key, b"%d" % step)
            model[key] = b"%d" % step
        versions.append((top.flattened(), model))
    for overlay, model in versions:
        assert list(overlay.scan(b"2")) == sorted(i for i in model.items() if i[0] >= b"2")
        before = sorted((i for i in model.items() if i[0] <= b"4"), reverse=True)
        assert list(overlay.scan(b"4", reverse=True)) == before
        depth = 0
        while overlay := overlay.base:
            depth += 1
        assert depth < 8


@pytest.mark.parametrize("evenly", [False, True])
def test_blocks_cut_many_at_once_hold_the_same_rows(evenly):
    rng, run, size = np.random.default_rng(0), Run(70, 4, 1), 6000
    run.capacity = 10
    spreads = np.repeat([1, 200, 2**16, 2**40, 2**62, 3], size // 6)
    rows = [np.arange(size), rng.integers(-spreads, spreads), np.full(size, -7), -(2**63) + spreads]
    rows[1][rng.integers(0, size, 9)] = 2**63 - 1
    stops, payloads = zip(*packing.cut(run, rows, 0, size, evenly))
    assert stops == tuple(range(10, size + 1, 10))
    stored = gather(list(map(blocks.open_block, (p + bytes(8) for p in payloads))), range(4))
    assert to_rows(stored) == to_rows(rows)


@pytest.mark.parametrize("seed", range(rounds(2, 20)))
def test_a_column_that_equals_another_takes_no_room_until_they_differ(seed):
    rng, kv, run = random.Random(seed), Overlay(), Run(70, 5, 3)
    run.capacity = 8

    def row(key, differs=False):
        return key % 2, key, key + differs * rng.randrange(-1, 2), -key * 300, -key * 300 + differs

    model = {r[:3]: r for r in map(row, range(0, 900, 3))}
    splice.put_rows(kv, run, list(model.values()))
    first = blocks.open_block(kv.seek(run.prefix)[1])[1]
    assert list(first[2]) == [0, 1, blocks.COPY + 1, 2, blocks.COPY + 3]
    for _ in range(150):
        start, size = rng.randrange(900), rng.choice([1, 1, 1, 4, 12])
        rows = [row(start + rng.randrange(20), rng.random() < 0.05) for _ in range(size)]
        for key in (r[:3] for r in (rows[0], row(start, True))):
            assert run.rows(kv, key) == ([model[key]] if key in model else [])
        before = sorted({model[r[:3]] for r in rows if r[:3] in model})
        if rng.random() < 0.6:
            assert sorted(splice.put_rows(kv, run, rows)) == before
            model.update({r[:3]: r for r in rows})
        else:
            assert sorted(splice.delete_rows(kv, run, rows)) == before
            model = {key: r for key, r in model.items() if r not in before}
    assert run.rows(kv) == to_rows(run.columns(kv)) == sorted(model.values())
    assert not list(structure_problems(kv, [Listed("run", run, ())]))


@pytest.mark.parametrize("seed", range(rounds(3, 60)))
def test_a_few_rows_at_a_time_widen_and_split_loaded_blocks(seed):
    rng, kv, run = random.Random(seed), Overlay(), Run(70, 5, 2)
    model = {(n // 3, n % 3): (n // 3, n % 3, 7, 7, n % 100) for n in range(6000)}
    splice.put_rows(kv, run, list(model.values()))
    for _ in range(60):
        size, start = rng.choice([1, 1, 2, 40]), rng.randrange(2000)
        keys = [(start + rng.randrange(3), word) for word in column_of(rng, size)]
        times = column_of(rng, size)
        rows = [(*k, t, rng.choice([t, t, 7]), rng.randrange(300)) for k, t in zip(keys, times)]
        gone = rng.sample(sorted(model), rng.randrange(3))
        splice.replace_rows(kv, run, gone, rows)
        for key in gone:
            del model[key]
        model.update({row[:2]: row for row in rows})
        assert all(run.rows(kv, key) == [model[key]] for key in keys)
    assert run.rows(kv) == sorted(model.values())
    assert not list(structure_problems(kv, [Listed("run", run, ())]))
