"""A large load is written in batches, which must do just what one write does."""

import random

import pytest

import eav
from eavdb.maintenance.check import problems
from tests.eav.store.small_parts import write_in_small_parts


def story(seed, path):
    rng, told = random.Random(seed), []
    with eav.connect(path, sync=False) as db:
        db.define({"one": {}, "seat": {"unique": True}})
        db.listen(lambda report: told.append((set(report.added), set(report.retracted))))
        entities = [*range(60), "a", "b", 2.5]
        for time in (10, 30, 20, None, None):
            facts = [
                (rng.choice(entities), rng.choice(["one", "many"]), rng.randrange(9))
                for _ in range(200)
            ]
            # Each seat is taken from an entity that may be in a later batch.
            facts += [(e, "seat", s) for e, s in zip(entities, rng.sample(range(63), 63))]
            rng.shuffle(facts)
            told.append(db.load(facts, at=time))
            with pytest.raises(eav.DataError, match="unique"):
                db.load([*facts, (0, "seat", 99), (59, "seat", 99)], at=time)
        told.append(db.load(((e, "one", rng.randrange(9)) for e in entities * 2), at=15, until=25))
        db.transact([("retract", 3), ("retract", 50)], at=8)
        told.append(db.load({"db/id": range(60), "many": [20] * 60, "one": [None, 1] * 30}, at=5))
        told += [db.as_of(time).datoms().rows for time in (5, 9, 10, 20, 30, "NOW")]
        told += [[row[:3] + row[4:] for row in commit.datoms] for commit in db.commits()]
    assert problems(path) == []
    return told


@pytest.mark.parametrize("seed", range(2))
def test_a_load_in_batches_does_what_one_write_does(seed, tmp_path, monkeypatch):
    whole = story(seed, tmp_path / "whole.eav")
    write_in_small_parts(monkeypatch, (40, 100)[seed])
    assert story(seed, tmp_path / "batched.eav") == whole
