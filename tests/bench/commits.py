"""What it costs to read what was known earlier."""

from functools import partial

import eav
from tests.bench.report import best_in_turns, duration, table

ENTITIES = 200_000
LATER_COMMITS = 2000


def reading():
    with eav.connect() as db:
        db.define({"age": {}})
        db.load({"db/id": range(ENTITIES), "age": range(ENTITIES)})
        then, [load] = db.snapshot(), db.commits(since=db.commits(limit=1)[0])
        for e in range(LATER_COMMITS):
            last = db.transact([("add", e, "age", -e)], at=load.id if e % 2 else None).commit
        reads = {
            "Pull": lambda view: view.pull(7),
            "Point query": lambda view: view.query("(find ?e) (where (?e :age 8))").rows,
            "Sum": lambda view: view.query("(find (sum ?n)) (where (_ :age ?n))").rows,
        }
        known = db.known_at(load)
        for name, read in reads.items():
            assert read(known) == read(then) != read(db)
            times = best_in_turns(
                [partial(read, known), partial(read, db)], 5 if name == "Sum" else 500
            )
            yield row(f"{name} as known {LATER_COMMITS:,} commits ago; in the present", *times)
        assert [commit.id for commit in db.commits(since=last - 1)] == [last]
        times = best_in_turns([partial(db.commits, last - 1), partial(db.pull, 7)], 200)
        yield row("List the latest commit; pull in the present", *times)


def row(work, seconds, other):
    return work, duration(seconds), duration(other), f"{seconds / other:.2f}"


def main():
    table(["Work; what it is compared with", "Cost", "The other's", "Ratio"], reading())
