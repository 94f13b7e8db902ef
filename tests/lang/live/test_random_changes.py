"""Random programs under random writes: a live query agrees with asking again after every step."""

import os
from collections import Counter
from itertools import count

import pytest
from attrs import evolve

import eav
from eav.system import thresholds
from lang.ir.show import show
from lang.plan.scope import OPTIMISATIONS, Settings
from tests.lang.engine import reference
from tests.lang.engine.programs import Case
from tests.lang.engine.wider_programs import TIMES, WiderCase

SOAK_STEPS, SEEDS_PER_BATCH, STEPS_PER_SEED = 100_000, 50, 80
WAYS = [
    Settings(),
    Settings(few=0),
    Settings(few=2, chunk=5),
    Settings(OPTIMISATIONS - {"inline", "demand"}),
]
SMALL = {
    "FEW_CHANGED_ROWS": 1,
    "LIVE_FEW_KEYS": 1,
    "LIVE_TAIL_ROWS": 2,
    "LIVE_ROWS_PER_TUPLE": 8,
    "LIVE_FEW_ROWS": 6,
    "LIVE_SHARED_ROWS": 6,
    "LIVE_MOVING_ROUNDS": 1,
    "LIVE_RESERVE_ROWS": 1,
}


class Writer:
    def __init__(self, db, case):
        self.db, self.rng, self.values = db, case.rng, case.domain
        db.transact([("add", *datom) for datom in case.datoms[: self.rng.choice([0, 10, 22, 22])]])
        db.run("?[a, b, c] <- $rows :create keyed {a, b => c}", {"rows": case.keyed})
        self.is_indexed = self.rng.random() < 0.5
        if self.is_indexed:
            db.run("::index create keyed:by_c {c}")
        versions = [[a, [t, holds], c] for a, t, holds, c in getattr(case, "versions", ())]
        db.run("?[a, t, c] <- $rows :create versions {a, t: Validity => c}", {"rows": versions})

    def value(self):
        return self.rng.choice(self.values)

    def write(self):
        kinds = {self.facts: 24, self.rows: 8, self.both: 4, self.version: 2, self.rare: 1}
        self.rng.choices(list(kinds), list(kinds.values()))[0]()

    def facts(self):
        rng, held = self.rng, self.db.datoms().rows
        self.db.transact(
            ("retract", *rng.choice(held))
            if rng.random() < len(held) / 36
            else ("add", self.value(), rng.choice("ab"), self.value())
            for _ in range(rng.choice([1, 1, 1, 2, 3, 8]))
        )

    def rows(self):
        rows = [[self.value() for _ in "abc"] for _ in range(self.rng.choice([1, 1, 4]))]
        operation = self.rng.choice([":put keyed {a, b => c}", ":rm keyed {a, b}"])
        self.db.run(f"?[a, b, c] <- $rows {operation}", {"rows": rows})

    def both(self):
        with self.db.transaction():
            self.facts()
            self.rows()

    def version(self):
        row = [self.value(), [self.rng.choice(TIMES), self.rng.random() < 0.7], self.value()]
        self.db.run("?[a, t, c] <- [$row] :put versions {a, t => c}", {"row": row})

    def rare(self):
        kind = self.rng.randrange(4)
        if kind == 0:
            self.db.erase(self.value())
            self.db.compact()
        elif kind == 1:  # Stores values that the query may have made for itself.
            self.db.transact(
                [("add", 0, "other", [self.value() for _ in range(n)]) for n in (1, 2)]
            )
        elif kind == 2 and self.is_indexed:
            self.db.run("::index drop keyed:by_c")
            self.is_indexed = False
        elif kind == 2:
            self.db.run("?[a, b, c] := *keyed[b, a, c] :replace keyed {a, b => c}")
        else:
            self.db.transact([("add", self.value(), "a", self.value())], at=self.rng.choice(TIMES))


def case_with_rows(seed):
    """Most random programs have no rows, and would show little."""
    for number in count(1000 * seed + seed % 5, 5):
        case = (WiderCase if seed % 2 else Case)(number)
        if len(reference.answer(case.program, case.facts, case.params)) > 1:
            return case
    return None


def check(seed, steps):
    """Counts the steps at which the answer changed."""
    case = case_with_rows(seed)
    rng, program, changed = case.rng, case.program, 0
    if program.limit is not None and rng.random() < 0.6:
        program = evolve(program, limit=None)
    with eav.connect() as db:
        db._evaluator.settings = rng.choice(WAYS)
        writer = Writer(db, case)
        live = db.live(program, case.params, tables=case.tables)
        # It reads each step of the feed first, so that the other can skip what does not concern it.
        bystander = db.live("(find ?e) (where (?e :unused _))")
        reported = Counter(map(repr, live.rows))
        for step in range(steps):
            for _ in range(rng.choice([1, 1, 1, 3])):
                writer.write()
            where = f"seed {seed}, step {step}\n" + "\n".join(map(show, program.rules))
            expected = list(map(repr, db.query(program, case.params, tables=case.tables)))
            assert rng.random() < 0.5 or not bystander.changes()
            reads_rows = rng.random() < 0.7
            if reads_rows:
                assert list(map(repr, live.rows)) == expected, where
            if not reads_rows or rng.random() < 0.7:
                change, now = live.changes(), Counter(expected)
                assert Counter(map(repr, change.added)) == now - reported, where
                assert Counter(map(repr, change.removed)) == reported - now, where
                changed, reported = changed + bool(change), now
    return changed


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """No update is given up for its time, so that a run is the same on any machine."""
    monkeypatch.setattr(thresholds, "LIVE_LEAST_SECONDS", 1000)


pytestmark = pytest.mark.filterwarnings("ignore::eav.UsageWarning")


@pytest.fixture
def small_batches(small_thresholds, monkeypatch):
    for name, value in SMALL.items():
        monkeypatch.setattr(thresholds, name, value)


def test_random_programs_stay_right():
    assert sum(check(seed, 12) for seed in range(14)) > 15


def test_so_they_do_on_the_paths_that_large_data_takes(small_batches):
    assert sum(check(seed, 12) for seed in range(143, 155)) > 15


@pytest.mark.skipif(not os.environ.get("EAV_SOAK"), reason="run by `make soak`")
@pytest.mark.parametrize("batch", range(SOAK_STEPS // (SEEDS_PER_BATCH * STEPS_PER_SEED)))
def test_so_they_do_for_100_000_steps(batch, request):
    if batch % 5 == 2:
        request.getfixturevalue("small_batches")
    seeds = range(1000 + SEEDS_PER_BATCH * batch, 1000 + SEEDS_PER_BATCH * (batch + 1))
    assert sum(check(seed, STEPS_PER_SEED) for seed in seeds) > 200
