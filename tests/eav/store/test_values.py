import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

import numpy as np
import pytest

import eav
from eav.errors import DataError
from eav.store import dictionary
from eav.store.codec import Interner, ValueCodec
from eav.store.overlay import Overlay
from eav.values import decimals, words
from eav.values.order import decode, encode, encode_integers
from eav.values.order_columns import decode_many, encode_many
from eav.values.types import Json, Validity, from_python

INF = float("inf")
ASCENDING = [
    *(None, False, True, -INF, -1e300, -(2**63), -(2**53) - 1, -(2**53), -(2.0**53), -1, -1.0),
    *(-(2.0**-863), -(2.0**-863) * (1 - 2**-53), -1e-300),
    *(-5e-324, -0.0, 0, 0.0, 5e-324, 0.5, 1, 1.0, 2**52, 2**53, 2.0**53, 2**53 + 1, 2**63 - 1),
    *(2.0**63, INF, float("nan"), "", "B", "a", "a\0", "a\0b", "ab", "x" * 300, "x" * 300 + "a"),
    *("x" * 100_000, "é", "\ud800", "～", "😀", b"", b"\0", b"\xff", UUID(int=1), UUID(int=2**127)),
    *(
        [],
        [None],
        [-1],
        [-0.0],
        [0],
        [0.0],
        [1],
        [1, 2],
        [1.0],
        [2**53 - 1, 0],
        [2**53],
        ["a"],
        ["a", ""],
        ["a", "b", ""],
        ["a", ["b"]],
        ["a", ["b"], "c"],
        ["a\0"],
        [[]],
        [[], 1],
        [[1, ["\0\1"]]],
    ),
    *(np.array([3], "f4"), np.array([-1, 2], "f4"), np.array([1, 2], "f4"), np.array([1.0])),
    *(Json("a"), Json(1), Json([1]), Json(None), Json({"a": [1.0, True]})),
    *(Validity(2**63 - 1), Validity(4), Validity(4, False), Validity(-(2**63))),
    *(date.min, date(2026, 1, 1), datetime.min, datetime(2026, 1, 1)),
    *(datetime(2026, 1, 1, tzinfo=UTC), datetime.max, datetime.max.replace(tzinfo=UTC)),
    *(timedelta.min, timedelta(-500_000), timedelta(-1), timedelta(), timedelta(400_000)),
    timedelta.max,
]


def test_encodings_sort_as_values_do():
    encodings = [encode(value) for value in ASCENDING]
    assert encodings == sorted(set(encodings))


def test_decimals_sort_exactly_among_the_other_numbers():
    rng = random.Random(0)
    near = [0, 1, -1, 0.1, -0.1, 2**53 + 1, -(2**63), 2**63 - 1, 1e300, 1e-100]
    numbers = [*near, *map(Decimal, ["0.00", "0E+3", "1.0", "1.00", "1E+3", "1E+999", "-1E-999"])]
    for _ in range(2000):
        offset = Decimal(f"{rng.randint(-120, 120)}E{rng.randint(-40, 3)}")
        numbers.append(decimals.EXACT.add(Decimal(rng.choice(near)), offset))
    assert sorted(numbers, key=encode) == sorted(numbers)
    assert [repr(decode(encode(number))) for number in numbers] == list(map(repr, numbers))


def test_every_value_comes_back_from_its_encoding():
    assert [repr(decode(encode(value))) for value in ASCENDING] == list(map(repr, ASCENDING))


@pytest.mark.parametrize("stored", [0, 30, len(ASCENDING)])
def test_words_tell_values_apart_and_sort_by_value(stored):
    kv = Overlay()
    shuffled = random.Random(stored).sample(ASCENDING, len(ASCENDING))
    for value in shuffled[: stored // 2]:
        Interner(kv).word(value)
    Interner(kv).words(shuffled[:stored])
    codec = ValueCodec(kv)
    column = codec.words(ASCENDING)
    assert column.tolist() == [codec.word(value) for value in ASCENDING]
    assert list(map(repr, codec.values(column))) == list(map(repr, ASCENDING))
    assert [repr(codec.value(word)) for word in column.tolist()] == list(map(repr, ASCENDING))
    assert codec.sort_keys(column).tolist() == list(range(len(ASCENDING)))


@pytest.mark.parametrize("make", [ValueCodec, Interner])
@pytest.mark.parametrize("different", [50, 5000, 10**9])
@pytest.mark.parametrize(
    "odd", [[], ["", "a\0b", "\ud800", "é" * 300], [1, 1.0, True, 2**62, (1,)]]
)
def test_a_long_column_gets_the_words_that_its_values_get_one_by_one(make, different, odd):
    rng, kv = random.Random(different), Overlay()
    column = [f"s{rng.randrange(different)}" for _ in range(5000)] + 2 * odd
    rng.shuffle(column)
    Interner(kv).words(column[:1000])
    codec = make(kv)
    found = codec.words(column)
    assert found.tolist() == list(map(codec.word, column))
    assert list(map(encode, codec.values(found))) == list(map(encode, column))


@pytest.mark.parametrize("stored", [0, 200, 1000])
def test_a_column_of_large_integers_is_what_they_are_one_by_one(stored):
    rng, kv = random.Random(stored), Overlay()
    edges = [
        sign * 2**bits + by for sign in (-1, 1) for bits in range(51, 64) for by in range(-3, 4)
    ]
    numbers = [n for n in edges if -(2**63) <= n < 2**63] + [0, 7, 2**63 - 512, 2**63 - 513]
    numbers += [rng.getrandbits(64) - 2**63 for _ in range(300)]
    rng.shuffle(numbers)
    assert encode_integers(np.array(numbers)) == list(map(encode, numbers))
    Interner(kv).words(numbers[:stored])
    codec = ValueCodec(kv)
    column = codec.words(numbers)
    assert column.tolist() == list(map(codec.word, numbers))
    assert codec.values(column) == codec.few_values(column.tolist()) == numbers
    assert [numbers[i] for i in codec.sort_keys(column).argsort()] == sorted(numbers)
    mixed = codec.words([*numbers, "a", 0.5])
    assert codec.values(mixed) == [*numbers, "a", 0.5]


@pytest.mark.parametrize("stored", [0, 50])
def test_a_column_of_lists_is_what_they_are_one_by_one(stored):
    rng, kv = random.Random(stored), Overlay()
    lists = [rng.choices(ASCENDING, k=rng.randrange(4)) for _ in range(100)]
    Interner(kv).words(lists[:stored])
    codec = ValueCodec(kv)
    assert encode_many(lists) == list(map(encode, lists))
    assert codec.words(lists).tolist() == list(map(codec.word, lists))


KINDS = [str, int, float, list, (str, list), (int, float), object]


@pytest.mark.parametrize("kinds", KINDS)
@pytest.mark.parametrize("lengths", [None, (2,), (1, 2, 3), (0, 1, 9)])
@pytest.mark.parametrize("odd", [(), ("\0", "\0\1\5", "\5", "\0\2")])
def test_many_values_are_encoded_and_decoded_as_each_is(kinds, lengths, odd):
    rng = random.Random(1)
    plain = [value for value in ASCENDING if type(value) is not str]
    pool = [v for v in (*plain, "", "a", "\2", "é", "\ud800", *odd) if isinstance(v, kinds)]
    values = [
        rng.choices(pool, k=rng.choice(lengths)) if lengths else rng.choice(pool) for _ in range(99)
    ]
    encodings = list(map(encode, values))
    assert encode_many(values) == encodings
    assert list(map(encode, decode_many(encodings))) == encodings
    kv = Overlay()
    column = Interner(kv).words(values)
    assert list(map(encode, ValueCodec(kv).values(column))) == encodings


@pytest.mark.parametrize("stored", [0, 30, 3000])
def test_many_strings_are_found_as_each_is(stored):
    rng, kv = random.Random(stored), Overlay()
    texts = [f"{'x' * rng.choice([0, 150, 300])}{number}" for number in range(4000)]
    Interner(kv).words(rng.sample(texts, stored))
    sought = [encode(text) for text in rng.choices(texts, k=1000)]
    assert dictionary.find_many(kv, sought) == [dictionary.find(kv, each) for each in sought]


def test_floats_and_timestamps_are_inline_and_keep_their_order():
    floats = [value for value in ASCENDING if type(value) is float and words.inline(value)]
    column = words.from_floats(np.array(floats))
    assert column.tolist() == sorted(set(map(words.inline, floats)))
    assert repr(words.to_floats(column).tolist()) == repr(floats)
    assert words.inline(4_000_000_000_000_000) == 4_000_000_000_000_000


@pytest.mark.parametrize("thing", [2**63, 10**5000, object(), {1: 2}, {"a": b""}, {1}], ids=type)
def test_what_is_no_value_is_refused(thing):
    with pytest.raises(DataError):
        from_python(thing)


def test_a_list_that_holds_itself_is_refused():
    loop = []
    loop.append(loop)
    with pytest.raises(DataError, match="nested"):
        from_python(loop)


def test_readers_share_only_what_is_stored_in_their_commit(tmp_path):
    """Scratch ids recur from query to query, and compacting gives stored ones to other values."""
    text = "(find ?n ?longer ?l) (where (_ :name ?n) (_ :list ?l) (= ?longer (concat ?n ?end)))"
    with eav.connect(tmp_path / "shared.eav") as db:
        for name in ("Ada", "Bo", "Cy"):
            db.transact([{"db/id": 1, "name": name, "list": ([name],)}])
            for end in "!?":
                [row] = db.query(text, {"end": end}).rows
                assert row == (name, name + end, [name])
                row[2].append("mine")
            db.erase(1)
            db.compact()


@pytest.mark.parametrize("types", [{float}, {date}, {datetime}, {timedelta}, {Decimal, int}])
@pytest.mark.parametrize("others", [[], [None], [None, 1, 0.5, date.max, timedelta(2)]])
def test_a_column_of_one_type_is_what_its_values_are_one_by_one(types, others):
    every = [value for value in [*ASCENDING, Decimal("1.0")] if type(value) in types]
    codec = ValueCodec(Overlay())
    for values in (every, [v for v in every if words.inline(v) is not None], every[:2]):
        values = (values + others) * 20
        column = codec.words(values)
        assert column.tolist() == list(map(codec.word, values))
        assert repr(codec.values(column)) == repr(values)
        in_order = [values[i] for i in codec.sort_keys(column).argsort()]
        assert repr(in_order) == repr(sorted(values, key=encode))
