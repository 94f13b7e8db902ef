"""What the engine relies on: proper results, kernels that agree, and the laws that flags claim."""

import random
from pathlib import Path

import numpy as np
import pytest

from eav.values.order import encode
from eav.values.types import from_python
from lang.builtins.aggregates import AGGREGATES
from lang.builtins.functions import FUNCTIONS
from tests.lang.builtins import pool
from tests.lang.builtins.pool import aggregate, call, failed, outcome

KINDS = [*pool.COZO_KINDS, *pool.OUR_KINDS]
NATIVE = (np.int64, np.float64, np.bool_)


def is_proper(value):
    """Whether the border would let it through just as it is."""
    return repr(from_python(value)) == repr(value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_gives_a_value_or_an_evaluation_error(name):
    before = list(map(encode, pool.VALUES))
    for args in pool.argument_lists(name, random.Random(name), KINDS, 30):
        result = outcome(call, name, *args)
        assert failed(result) or is_proper(result), args
    assert list(map(encode, pool.VALUES)) == before


def draw_column(rng, size):
    """Tame columns, which kernels must take, and awkward ones, which they may decline."""
    tame_floats = [rng.uniform(-4, 4) for _ in range(size)]
    source = rng.choice([pool.BOOLS, pool.SMALL, [1, 2, 5], pool.INTS, pool.FLOATS, tame_floats])
    return np.array(rng.choices(source, k=size))


@pytest.mark.parametrize("name", [name for name, entry in FUNCTIONS.items() if entry.kernel])
def test_a_function_kernel_agrees_to_the_bit_or_declines(name):
    rng, function, answered = random.Random(name), FUNCTIONS[name], 0
    for _ in range(1500 if name == "cond" else 150):
        size = rng.choice([1, 3, 19])
        columns = [draw_column(rng, size) for _ in range(rng.choice(pool.arities(function)))]
        columns = [np.array(column[0]) if rng.random() < 0.3 else column for column in columns]
        for column in columns:
            column.flags.writeable = False
        with np.errstate(all="ignore"):
            result = function.kernel(*columns)
        if result is None:
            continue
        answered += 1
        assert type(result) is np.ndarray and result.dtype in NATIVE
        assert result.shape == np.broadcast_shapes(*[column.shape for column in columns])
        rows = zip(*[np.broadcast_to(column, size).tolist() for column in (result, *columns)])
        for got, *args in rows:
            assert repr(got) == repr(call(name, *args)), args
    assert answered


@pytest.mark.parametrize("name", [name for name, entry in FUNCTIONS.items() if entry.list_kernel])
def test_a_list_kernel_agrees_or_declines(name):
    rng, function, answered = random.Random(name), FUNCTIONS[name], 0
    kinds = [pool.STRINGS, pool.SMALL, pool.LISTS, [[1], [2, 0]], [["b", "a"]], pool.VALUES]
    kinds += [pool.DECIMALS[:7], ["-12", "7", "1e3", "+", "1_0"], [[3, 1, 2, 1, 0], [5, 1, 2]]]
    kinds += [["nfd"], ["a+"], [2], pool.FLOATS]
    for _ in range(5000 if function.least == 3 else 900):
        count = rng.choice(pool.arities(function)) or 1
        columns = [rng.choices(rng.choice(kinds), k=2) for _ in range(count)]
        if (results := function.list_kernel(*columns)) is not None:
            answered += 1
            assert repr(results) == repr([call(name, *row) for row in zip(*columns)]), columns
    assert answered


@pytest.mark.parametrize("name", [name for name, entry in AGGREGATES.items() if entry.kernel])
def test_an_aggregate_kernel_agrees_to_the_bit_or_declines(name):
    rng, answered = random.Random(name), 0
    for _ in range(150):
        size = rng.randint(1, 4)
        numbers = [*range(size), *rng.choices(range(size), k=rng.randint(0, 12))]
        groups = np.array(rng.sample(numbers, len(numbers)))
        column = draw_column(rng, len(groups))
        column.flags.writeable = groups.flags.writeable = False
        with np.errstate(all="ignore"):
            result = AGGREGATES[name].kernel(groups, size, column)
        if result is None:
            continue
        answered += 1
        assert result.dtype in NATIVE
        wanted = [aggregate(name, column[groups == group].tolist()) for group in range(size)]
        assert repr(result.tolist()) == repr(wanted), (groups, column)
    assert answered


@pytest.mark.parametrize("name", [name for name, entry in AGGREGATES.items() if entry.costs])
def test_the_costs_of_an_aggregate_rank_values_as_it_does(name):
    rng, answered = random.Random(name), 0
    for _ in range(500):
        costs = rng.choice([pool.SMALL, pool.INTS, pool.NUMBERS, [1, 1.0, 0.0, -0.0], pool.VALUES])
        values = [[i, rng.choice(costs), 0][: rng.choice([2] * 9 + [1, 3])] for i in range(3)]
        if (ranked := AGGREGATES[name].costs(values)) is not None:
            answered += 1
            assert values[ranked.argmin()] is AGGREGATES[name].reduce(values)
    assert answered


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", sorted(AGGREGATES.keys() - {"choice_rand"}))
def test_an_aggregate_keeps_the_laws_that_it_claims(name):
    rng, entry, tried = random.Random(name), AGGREGATES[name], 0
    rounds = name in ("sum", "exact_sum", "product", "mean", "variance", "std_dev")
    pairs = [["a", 1], ["b", 1.0], ["c", 0.5], [None, 2], ["d", float("nan")]]
    kinds = [*KINDS, pool.NUMBERS, pool.VALUES, pool.SMALL, pairs, [b"\x81", b"a", b"\x00"]]
    for _ in range(300):
        kind = rng.choice(kinds)
        values = rng.choices(kind, k=4)
        whole = outcome(aggregate, name, values)
        assert failed(whole) or is_proper(whole), values
        if failed(whole) or (rounds and kind is not pool.SMALL):
            continue
        tried += 1
        same = []
        if not entry.ordered and name not in ("variance", "std_dev"):
            same.append(values[::-1])
        if entry.composes:
            same.append([aggregate(name, values[:1]), aggregate(name, values[1:])])
        if entry.lattice:
            same += [values * 2, [whole, *values], [aggregate(name, []), *values]]
        for other in same:
            assert encode(aggregate(name, other)) == encode(whole), (values, other)
    assert tried


def test_everything_is_in_the_manual():
    manual = (Path(__file__).parents[3] / "docs" / "functions.md").read_text(encoding="utf-8")
    names = [*FUNCTIONS, *AGGREGATES]
    assert [name for name in names if f"`{name}`" not in manual and f"`{name}(" not in manual] == []
