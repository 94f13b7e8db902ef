"""An organisation chart over time: a late correction, a planned move and a what-if."""

import eav

RULES = """
(rule (above ?boss ?e) (?e :boss ?boss))
(rule (above ?boss ?e) (?middle :boss ?boss) (above ?middle ?e))
"""
HEADCOUNT = "(find ?name (count ?e)) (where (above ?boss ?e) (?boss :name ?name))"
MOVED = """
(find ?who ?from ?to)
(where (?e :boss ?old :at ?before) (?e :boss ?new :at ?after) (!= ?old ?new)
       (?e :name ?who) (?old :name ?from) (?new :name ?to))
"""


def person(name: str) -> tuple[str, str]:
    """A lookup ref: it stands for the entity with this unique name."""
    return "name", name


def print_chart(title: str, view: eav.View) -> None:
    print(title)
    pending = [(view.pull(person("Ada"), "[name {_boss ...}]"), 1)]
    while pending:
        member, depth = pending.pop()
        print("  " * depth + member["name"])
        pending += [(junior, depth + 1) for junior in reversed(member.get("_boss", []))]


def main() -> None:
    with eav.connect() as db:
        db.define({"name": {"unique": True, "type": str}, "boss": {"ref": True}})
        db.store_rules(RULES)
        founders = [{"name": "Bo", "_boss": [{"name": "Di"}, {"name": "Ed"}]}, {"name": "Cy"}]
        db.transact([{"name": "Ada", "_boss": founders}], at="2020-01-01")
        db.transact([{"name": "Ed", "boss": person("Ada")}], at="2023-01-01")

        # Found out afterwards: Ed worked for Cy in between. The later move still stands.
        db.transact([{"name": "Ed", "boss": person("Cy")}], at="2021-06-01")

        for day in ("2020-06-01", "2022-06-01", "2024-06-01"):
            print_chart(f"On {day}", db.as_of(day))
        print("Headcount in 2022:", db.as_of("2022-06-01").query(HEADCOUNT).rows)
        print(
            "Moved in 2021:", db.query(MOVED, {"before": "2021-01-01", "after": "2022-01-01"}).rows
        )

        db.transact([{"name": "Di", "boss": person("Ed")}], at="2999-01-01")
        print("Planned:", db.query(MOVED, {"before": "NOW", "after": "END"}).rows)

        leaving = [{"name": "Di", "boss": person("Cy")}, ("retract", person("Bo"))]
        print_chart("If Bo left", db.with_(leaving))
        print("But as it is:", db.query(HEADCOUNT).rows)


if __name__ == "__main__":
    main()
