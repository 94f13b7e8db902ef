"""`min_cost` and `latest_by` build their data only for rows that can win."""

import random

import pytest

import eav
from cozoscript.parse import parse_program
from eav.store.overlay import Overlay
from eav.store.transaction import Txn
from lang.query.evaluator import Evaluator
from tests.lang.engine import reference
from tests.lang.engine.test_random_programs import WAYS

START = "best[b, min_cost(r)] := edge[0, b, k], r = [[0, b], k]"
STEP = "best[b, min_cost(r)] := best[a, p], edge[a, b, k], {}; ?[b, r] := best[b, r]"
PROGRAMS = [
    START + ";" + STEP.format("r = [append(first(p), b), last(p) + k]"),
    START + ";" + STEP.format("way = append(first(p), b), n = last(p) + k, r = [way, n]"),
    START + ";" + STEP.format("way = append(first(p), b), a != 3, b != 0, r = [way, last(p) + k]"),
    "?[min_cost(r)] := edge[a, b, k], edge[b, c, l], r = [[a, b, c], k * 2 + l]",
    "?[min_cost(r), odd] := edge[a, b, k], odd = a % 2, r = [[a, b], -k]",
    "?[a, min_cost(r)] := edge[a, b, k], r = [b, k], first(r) > 2",
    "?[a, latest_by(r)] := edge[a, b, k], edge[b, c, l], r = [[b, c], k * 2 + l]",
    "?[a, latest_by(r)] := edge[a, b, k], r = [b, if(b > 2, k, null)]",
    "?[a, min_cost(r), max(b)] := edge[a, b, k], r = [b, k]",
    "?[a, min(l), min_cost(r)] := edge[a, b, k], edge[b, c, l], r = [[b, c], k * 2 + l]",
    "?[a, smallest_by(r)] := edge[a, b, k], edge[b, c, l], r = [c, [k, l]]",
    "?[a, smallest_by(r)] := edge[a, b, k], d = if(b > 2, b, null), r = [d, k]",
    "?[a, smallest_by(r)] := edge[a, b, k], r = [[b], if(b > 2, k, null)]",
    "?[a, latest_by(r)] := edge[a, b, k], edge[b, c, l], r = [c, [b % 2, k, l]]",
]


def answer(evaluator, text, edges):
    txn = Txn(Overlay(), writable=False)
    return evaluator.answer(txn, parse_program(text), {}, {"edge": edges}).result().rows


@pytest.mark.parametrize("text", PROGRAMS)
@pytest.mark.parametrize("kinds", [[int], [float], [int, float]])
def test_it_agrees_with_the_reference(text, kinds):
    """The weights are different powers of four, so no two ways cost the same."""
    rng = random.Random(text)
    pairs = [(0, 1), *rng.sample([(a, b) for a in range(7) for b in range(1, 7)], 20)]
    weights = [rng.choice(kinds)(4**n) for n in rng.sample(range(21), 21)]
    edges = [(*pair, weight) for pair, weight in zip(pairs, weights)]
    expected = reference.answer(parse_program(text), {"edge": edges}, {})
    assert expected
    for settings in WAYS:
        assert repr(answer(Evaluator(settings), text, edges)) == repr(expected), settings


def test_only_the_cheapest_rows_have_their_data_built():
    evaluator, built = Evaluator(), []
    evaluator.register_function("build", lambda b: built.append(b) or b)
    edges = [(b % 3, b, 1000 - b) for b in range(999)]
    text = "?[a, min_cost(r)] := edge[a, b, k], r = [build(b), k]"
    assert answer(evaluator, text, edges) == [(0, [996, 4]), (1, [997, 3]), (2, [998, 2])]
    assert sorted(built) == [996, 997, 998]


def test_nan_is_the_highest_cost_and_text_is_none():
    text = "?[min_cost(r)] := edge[a, b, k], r = [b, k]"
    edges = [(0, b, b + 0.5 if b % 2 else float("nan")) for b in range(200)]
    assert answer(Evaluator(), text, edges) == [([1, 1.5],)]
    with pytest.raises(eav.EvaluationError, match="number"):
        answer(Evaluator(), text, [*edges, (0, 0, "dear")])


@pytest.mark.parametrize(
    "longer", ["append(p, b)", "prepend(p, b)", "concat(p, [b, k])", "[b] ++ p"]
)
def test_shortest_finds_paths_as_short_as_the_reference_does(longer):
    rng = random.Random(longer)
    edges = [(0, 1, 0), *[(rng.randrange(12), rng.randrange(12), k) for k in range(40)]]
    text = f"""way[b, shortest(p)] := edge[0, b, _], p = [b]
        way[b, shortest(q)] := way[a, p], edge[a, b, k], q = {longer}
        ?[b, n] := way[b, p], n = length(p)"""
    expected = reference.answer(parse_program(text), {"edge": edges}, {})
    for settings in WAYS:
        assert answer(Evaluator(settings), text, edges) == expected != [], settings


def test_of_rows_that_tie_only_the_first_has_its_path_built():
    evaluator, built = Evaluator(), []
    evaluator.register_function("build", lambda b: built.append(b) or b)
    edges = [(b % 3, b, 0) for b in range(999)]
    text = "?[a, shortest(p)] := edge[a, b, k], p = append([k], build(b))"
    assert len(answer(evaluator, text, edges)) == len(built) == 3


def test_choice_builds_few_paths_and_each_is_a_way_there():
    evaluator, built = Evaluator(), []
    evaluator.register_function("build", lambda b: built.append(b) or b)
    edges = [(0, a, 0) for a in range(1, 99)] + [(a, 99 + a % 2, 0) for a in range(1, 99)]
    text = """way[b, choice(p)] := edge[0, b, _], p = [0, b]
        way[b, choice(p)] := way[a, q], edge[a, b, _], p = append(q, build(b))
        ?[p] := way[b, p], b > 98"""
    ways = [way for [way] in answer(evaluator, text, edges)]
    assert sorted((first, via % 2, last) for first, via, last in ways) == [(0, 0, 99), (0, 1, 100)]
    assert sorted(built) == [99, 100]


def test_of_equal_costs_the_first_in_written_order_wins():
    edges = [(a, 999 - a, 0) for a in range(999, 0, -1)] + [(1000, a, 0) for a in range(900)]
    text = "?[min_cost(r)] := edge[a, b, k], edge[1000, b, _], r = [a, k]"
    for settings in WAYS:
        assert answer(Evaluator(settings), text, edges) == [([100, 0],)], settings
