"""Live queries of the other shapes that an application has, measured as in `live`."""

from tests.bench.live import MAY_SEE, Work, events, load, permissions, report, toggling

ALLOWED = """(rule (denied ?f) (?f :deny ?group) (?group :blocked True))
             (rule (denied ?f) (?f :inherits ?other) (denied ?other))
             (rule (open ?f) (= ?f "f1"))
             (rule (open ?f) (open ?parent) (?f :folder ?parent) (not (denied ?f)))
             (find ?f) (where (open ?f))"""
BUSIEST = """(find ?owner (count ?task)) (where (?task :owner ?owner) (not (?task :done True)))
             (order-by (desc (count ?task))) (limit 10)"""
LATEST = """(find ?task ?created ?name)
            (where (?task :created ?created) (?task :owner ?owner) (?owner :name ?name)
                   (not (?task :done True)))
            (order-by (desc ?created)) (limit 20)"""
PULLED = "(find (pull ?task [created {owner [name]}])) (where (?task :done True))"
PATHS = """p[b, min_cost(r)] := *road[0, b, km], r = [[0, b], km]
           p[b, min_cost(r)] := p[a, q], *road[a, b, km], r = [append(first(q), b), last(q) + km]
           ?[b, r] := p[b, r]"""


def folders(db, rng, scale):
    size = int(200_000 * scale)
    tree = [(f"f{f}", "folder", f"f{f // 10}") for f in range(10, size)]
    facts = [(f"f{f}", "inherits", f"f{rng.randrange(f)}") for f in range(10, size, 3)]
    facts += [(f"g{g}", "blocked", True) for g in range(0, 1000, 10)]
    denials = [
        (f"f{rng.randrange(size)}", "deny", f"g{g}0") for g in range(1, 100) for _ in "abcde"
    ]
    load(db, tree + facts + denials)
    return toggling(db, rng.choices(denials, k=10_000))


def tasks(db, rng, scale):
    size = int(200_000 * scale)
    facts = [(task, "created", task) for task in range(size)]
    facts += [(task, "owner", f"u{rng.randrange(size // 10)}") for task in range(size)]
    facts += [(f"u{user}", "name", f"user {user}") for user in range(size // 10)]
    done = [(task, "done", True) for task in range(0, size, 10)]
    load(db, facts + done)
    return toggling(db, rng.choices(done[-10:] + rng.sample(done, 10), k=10_000))


def moving(db, rng, scale):
    """Unlike `toggling`, it seldom brings back a row that has gone."""
    permissions(db, rng, scale * 0.3)
    held = db.query('(find ?user ?group) (where (?user :kind "user") (?user :in ?group))').rows

    def change(n):
        user, old = held[at := rng.randrange(len(held))]
        held[at] = user, rng.choice(held)[1]
        db.transact([("retract", user, "in", old), ("add", user, "in", held[at][1])])

    return change


def roads(db, rng, scale):
    size = int(20_000 * scale)
    rows = [[a, rng.randrange(size), rng.random()] for a in range(size) for _ in range(5)]
    db.run("?[a, b, km] <- $rows :create road {a, b => km}", {"rows": rows})
    db.run("::index create road:to {b}")
    chosen = rng.choices(rows, k=10_000)

    def change(n):
        write = ":rm road {a, b}" if n % 4 < 2 else ":put road {a, b => km}"
        db.run(f"?[a, b, km] <- [$row] {write}", {"row": chosen[n // 4 * 2 + n % 2]})
        return n % 4 < 2

    return change


WORKS = [
    Work("Folders that no deny list shuts; one denial", folders, ALLOWED),
    Work("Mean of a million rows; one write", events, "?[mean(n)] := *event{n}"),
    Work("The ten busiest of 20,000; one task", tasks, BUSIEST),
    Work("The latest 20 of 200,000; one task", tasks, LATEST),
    Work("20,000 pulled entities; one task", tasks, PULLED),
    Work("Cheapest paths to 20,000 places; one road", roads, PATHS),
    Work("What 3,000 users may see; one moves", moving, MAY_SEE, 10_000),
]


def main(scale=1.0):
    report(WORKS, scale)
