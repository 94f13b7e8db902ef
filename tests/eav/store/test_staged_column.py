"""Interning a long column through a temporary file gives the words that one batch would."""

import random
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import pytest

import cozoscript
import eav
from eav.store.codec import Interner, ValueCodec
from eav.store.overlay import Overlay
from eav.store.spill import SpillFile
from eav.store.staged_column import StagedColumn
from eav.system import thresholds
from eav.values.order import encode
from eav.values.short_strings import factorize_strings
from tests.eav.store.small_parts import write_in_small_parts

KINDS = {
    "short": lambda n: f"é{n * 7919 % 1000}",
    "alike": lambda n: f"{n % 2}-------{n % 3}{'-' * 20}{n}"[: 9 + n % 30],
    "long": lambda n: "x" * (n % 300) + str(n),
    "nul": lambda n: f"a\0{n}" if n % 7 else "",
    "mixed": lambda n: [str(n), 2**60 + n, [n], UUID(int=n), Decimal(n) / 8, n, None][n % 7],
}


@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("batch", [70, 1000])
def test_each_value_has_one_id_whether_it_was_stored_or_not(make, batch, monkeypatch):
    write_in_small_parts(monkeypatch, 200)
    monkeypatch.setattr(thresholds, "STRING_SAMPLE", 8)
    rng, kv = random.Random(1), Overlay()
    stored = [make(n) for n in range(0, 600, 5)]
    before, values = Interner(kv).words(stored), [make(rng.randrange(600)) for _ in range(900)]
    with SpillFile() as file:
        column = StagedColumn(kv, file)
        for start in range(0, len(values), batch):
            column.add(values[start : start + batch])
        words = [word for some in column.words() for word in some.tolist()]
    codec = ValueCodec(kv)
    assert list(map(codec.word, values)) == words
    assert list(map(codec.value, words)) == values
    assert list(map(codec.word, stored)) == before.tolist()


@pytest.mark.parametrize("kind", ["short", "alike"])
def test_short_strings_are_sorted_as_their_encodings(kind):
    texts = [*map(KINDS[kind], range(500)), "", "\U0010ffff", "\ud800"] * 2
    different, codes = factorize_strings(texts)
    assert different == sorted(set(map(encode, texts)))
    assert [different[code] for code in codes] == list(map(encode, texts))


@pytest.mark.parametrize(
    "zones", [[None], [UTC], [UTC, None], [None, UTC], [UTC, timezone(timedelta(hours=2))]]
)
def test_a_list_of_datetimes_has_the_words_of_each(zones):
    step, codec = (datetime.max - datetime.min) / 5001, ValueCodec(Overlay())
    moments = [
        (datetime.min + step * n).replace(tzinfo=zones[n % len(zones)], fold=n % 2)
        for n in range(5000)
    ]
    assert codec.words(moments).tolist() == list(map(codec.word, moments))


def relation_story():
    rng, client, told = random.Random(1), cozoscript.Client(dataframe=False), []
    client.run(":create r {k: String => n: Int, x: Float, d: Int default 7}")
    client.run("::index create r:by_n {n}")
    for name in ("r", "r", "-r"):
        rows = ([f"k{rng.randrange(400)}", rng.randrange(50), n] for n in range(500))
        client.import_relations({name: {"headers": ["k", "n", "x"], "rows": rows}})
        told.append(client.run("?[k, n, x, d] := *r{k, n, x, d}")["rows"])
        told.append(client.run("?[n, k] := *r:by_n{n, k}")["rows"])
    for last, message in ([["k", "1"], "row 300 for r"], [["k", "x", 1], "column n of r"]):
        rows = [[f"new{n}", n, n] for n in range(300)] + [last]
        with pytest.raises(eav.Error, match=message):
            client.import_relations({"r": {"headers": ["k", "n", "x"], "rows": rows}})
    told.append(client.run("?[count(k)] := *r{k}")["rows"])
    client.close()
    return told


def test_relations_imported_in_parts_are_as_those_imported_whole(monkeypatch):
    whole = relation_story()
    write_in_small_parts(monkeypatch, 60)
    assert relation_story() == whole


def test_a_load_that_cannot_make_its_temporary_file_says_so(monkeypatch, tmp_path):
    write_in_small_parts(monkeypatch, 20)
    with eav.connect(tmp_path / "a.eav") as db:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
        assert db.load([(0, "n", 0)]) == 1
        with pytest.raises(eav.StorageError, match="temporary file"):
            db.load((n, "n", n) for n in range(100))
        assert len(db.datoms()) == 1
