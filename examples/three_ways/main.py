"""One database of packages, used from Python, Hy and CozoScript in turn.

python examples/three_ways/main.py
"""

from __future__ import annotations

import hy  # noqa: F401 (it lets Python import audit.hy)
from audit import flag_affected

import eav

ADVISORIES = """
?[package, advisory] <- [['zlib', 'buffer overflow in inflate']]
:create advisories {package => advisory}
"""
FLAGGED = "?[package] := *datoms{e: package, a: 'flagged', v: true}"
EXPOSED = "?[package, advisory] := needs[package, library], *advisories{package: library, advisory}"


def main() -> None:
    with eav.connect() as db:
        # Python writes datoms, and stores a rule for every notation to call.
        db.transact(
            [
                {"db/id": "shop", "depends-on": ["http", "json"]},
                {"db/id": "http", "depends-on": "zlib"},
                {"db/id": "blog", "depends-on": "json"},
            ],
            at="2026-01-05",
        )
        db.store_rules("""
            (rule (needs ?a ?b) (?a :depends-on ?b))
            (rule (needs ?a ?c) (?a :depends-on ?b) (needs ?b ?c))""")

        # CozoScript adds a stored relation. Hy joins it with the datoms, and writes more of those.
        db.run(ADVISORIES)
        flag_affected(db)

        # CozoScript reads what Hy wrote. One proof goes through both notations and both stores.
        print(db.run(FLAGGED))
        print(db.why(EXPOSED, ("shop", "buffer overflow in inflate")))


if __name__ == "__main__":
    main()
