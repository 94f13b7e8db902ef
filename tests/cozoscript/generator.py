"""Seeded random scripts, which keep clear of what CozoDB 0.7.6 is known to get wrong.

Variables and columns are typed by their first letter: `n` holds small integers, `s` strings.
"""

import random

WORDS = ["", "a", "ab", "abc", "b", "ba", "c", "é", "z"]


class Generator:
    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.spread = self.pick([4, 6, 12])

    def chance(self, probability):
        return self.random.random() < probability

    def literal(self, kind):
        if kind == "s":
            return repr(self.pick(WORDS[: self.spread]))
        return str(self.random.randrange(-1, self.spread))

    def rows(self, kinds, count):
        rows = ["[" + ", ".join(map(self.literal, kinds)) + "]" for _ in range(count)]
        return "[" + ", ".join(rows) + "]"


class Expressions(Generator):
    """Operators strung together without regard to type, to compare precedence and errors."""

    MARKS = ("+", "-", "*", "/", "%", "^", "~", "==", "!=", "<", ">=", "&&", "||", "++", "->")

    def operand(self, depth):
        if depth and self.chance(0.2):
            return f"({self.expression(depth - 1)})"
        if self.chance(0.15):
            return self.pick("--!") + " " + self.operand(depth)
        odd = ["null", "true", "false", "[4, 5]", "2.5", "'a'"]
        return self.pick(odd) if self.chance(0.2) else self.pick("12357")

    def expression(self, depth=2):
        parts = [self.operand(depth)]
        for _ in range(self.random.randint(1, 3)):
            parts += [self.pick(self.MARKS[: self.pick([7, 11, 15])]), self.operand(depth)]
        return " ".join(parts)


class Programs(Generator):
    """Stored relations, then queries with joins, negation, recursion, aggregation and options."""

    STORED = (("edge", "nn", 2), ("label", "ns", 1), ("fact", "snn", 2))

    def setup(self):
        for name, kinds, keys in self.STORED:
            columns = [f"{kind}{i}" for i, kind in enumerate(kinds)]
            spec = ", ".join(columns[:keys]) + " => " + ", ".join(columns[keys:])
            rows = self.rows(kinds, self.pick([0, 5, 20, 60, 60]))
            yield f"?[{', '.join(columns)}] <- {rows} :create {name} {{{spec}}}"

    def query(self):
        self.relations = {f"*{name}": kinds for name, kinds, _ in self.STORED}
        rules = []
        for name in ("p", "q", "r")[: self.random.randint(0, 3)]:
            kinds = self.pick(["n", "nn", "nn", "ns", "s"])
            rules += self.definition(name, kinds)
            self.relations[name] = kinds
        return "\n".join([*rules, self.entry()])

    def definition(self, name, kinds):
        head = [f"{kind}{i}" for i, kind in enumerate(kinds)]
        if self.chance(0.15):
            return [f"{name}[{', '.join(head)}] <- {self.rows(kinds, self.random.randint(0, 15))}"]
        terms = list(head)
        if kinds[-1] == "n" and len(kinds) > 1 and self.chance(0.25):
            terms[-1] = f"{self.pick(['min', 'max', 'count'])}({head[-1]})"
        clauses = [f"{name}[{', '.join(terms)}] := {self.body(head)}"]
        if self.chance(0.5):
            recursion = (name, kinds) if terms == head and self.chance(0.7) else None
            clauses.append(f"{name}[{', '.join(terms)}] := {self.body(head, recursion)}")
        return clauses

    def entry(self):
        head = self.random.sample(["n0", "n1", "n2", "s0"], self.random.randint(1, 3))
        terms = list(head)
        if self.chance(0.35):
            numeric = ["sum", "min", "max", "mean"] if head[-1][0] == "n" else []
            function = self.pick(["count", "count_unique", "unique", "group_count", *numeric])
            terms[-1] = f"{function}({head[-1]})"
        text = f"?[{', '.join(terms)}] := {self.body(head)}"
        if self.chance(0.3):
            text += " :sort " + self.pick(["", "-"]) + self.pick(terms)
            text += self.pick(["", " :limit 3", " :offset 2", " :offset 1 :limit 4"])
        return text

    def body(self, head, recursion=None):
        bound = []
        atoms = [self.atom(*recursion, bound)] if recursion else []
        for _ in range(self.random.randint(1, 2)):
            atoms.append(self.atom(*self.pick(list(self.relations.items())), bound))
        for variable in head:
            if variable not in bound:
                atoms.append(self.binding(variable, bound))
                bound.append(variable)
        for _ in range(self.random.randint(0, 2)):
            atoms.append(self.condition(bound))
        return ", ".join(atoms)

    def atom(self, name, kinds, bound, negated=False):
        args = []
        for kind in kinds:
            known = [variable for variable in bound if variable[0] == kind]
            if self.chance(0.12):
                args.append("_")
            elif self.chance(0.1) or (negated and not known):
                args.append(self.literal(kind))
            else:
                args.append(self.pick(known) if negated else kind + self.pick("0123"))
        if set(args) == {"_"}:
            args[0] = self.literal(kinds[0])
        bound += [arg for arg in args if arg[0] in "ns" and not negated]
        if name[0] == "*" and self.chance(0.5):
            fields = [f"{kinds[i]}{i}: {arg}" for i, arg in enumerate(args) if arg != "_"]
            return f"{name}{{{', '.join(self.random.sample(fields, len(fields)))}}}"
        return f"{name}[{', '.join(args)}]"

    def value(self, kind, bound):
        known = [variable for variable in bound if variable[0] == kind]
        return self.pick(known) if known and self.chance(0.8) else self.literal(kind)

    def binding(self, variable, bound):
        one, other = self.value(variable[0], bound), self.value(variable[0], bound)
        if self.chance(0.3):
            return f"{variable} in [{one}, {other}]"
        if self.chance(0.3):
            return f"({variable} = {one} or {variable} = {other})"
        if variable[0] == "n" and self.chance(0.6):
            return f"{variable} = ({one} {self.pick('+-*')} {other}) % 5"
        return f"{variable} = {one}"

    def condition(self, bound, depth=1):
        if depth and self.chance(0.25):
            return f"({self.condition(bound, 0)} or {self.condition(bound, 0)})"
        if self.chance(0.35):
            return "not " + self.atom(*self.pick(list(self.relations.items())), bound, negated=True)
        variable = self.pick(bound)
        if variable[0] == "s" and self.chance(0.4):
            return f"starts_with({variable}, {self.literal('s')})"
        mark = self.pick(["<", "<=", ">", "==", "!="])  # With >= on a key, Cozo can lose a row.
        return f"{variable} {mark} {self.value(variable[0], bound)}"


class Histories(Generator):
    """Mutations, many of which fail, of relations with an index, a trigger and a validity."""

    SETUP = (
        ":create item {n0: Int, s0: String => n1: Float default 7, s1: String default 'none'}",
        ":create log {s0, n0 => s1}",
        ":create past {n0: Int, s0: String, at: Validity => n1}",
        "::index create item:by_value {s1, n1}",
        "::index create past:by_name {s0, n0, at, n1}",
        "::set_triggers item"
        " on put {?[s0, n0, s1] := _old[n0, s0, _, s1] :put log {s0, n0 => s1}}"
        " on rm {?[s0, n0] := _new[n0, s0] :rm log {s0, n0}}",
    )
    READS = (
        "?[a, b, c, d] := *item[a, b, c, d]",
        "?[a, b, c, d] := *item:by_value[a, b, c, d]",
        "?[a, b, c] := *log[a, b, c]",
        "?[a, b, c, d] := *past[a, b, c, d]",
    )

    def script(self):
        if self.chance(0.25):
            return self.snapshot()
        last = self.mutation() + " :returning" * self.chance(0.5)
        if self.chance(0.25):
            return f"{{{self.mutation()}}} {{{self.mutation()}}} {{{last}}}"
        return last

    def mutation(self):
        count = self.pick([0, 1, 1, 2, 3, 30])
        if self.chance(0.3):
            rows = [self.version() for _ in range(count)]
            op = self.pick(["put", "put", "put", "rm"])
            return f"?[n0, s0, at, n1] <- [{', '.join(rows)}] :{op} past"
        op = self.pick(["put"] * 4 + ["insert", "update", "rm", "delete", "ensure", "ensure_not"])
        columns = ["n0", "s0", *self.random.sample(["n1", "s1"], self.random.randint(0, 2))]
        self.random.shuffle(columns)
        head = ", ".join(columns)
        if self.chance(0.3):
            source = f"*item{{{head}}}, n0 {self.pick('<>')} {self.literal('n')}"
            source = source.replace("n1", "n1: old", 1) + ", n1 = old + 1" * ("n1" in columns)
            return f"?[{head}] := {source} :{op} item {{{head}}}"
        rows = self.rows([column[0] for column in columns], count)
        return f"?[{head}] <- {rows} :{op} item {{{head}}}"

    def version(self):
        number, word, time, value = map(self.literal, "nsnn")
        return f"[{number}, {word}, [{time}, {self.pick(['true', 'true', 'false'])}], {value}]"

    def snapshot(self):
        fields = self.pick(["", f"n0: {self.literal('n')},", f"n1: {self.literal('n')},"])
        shown = [column for column in ("n0", "s0", "at", "n1") if column not in fields]
        head = ", ".join(shown)
        return f"?[{head}] := *past{{{fields} {head} @ {self.literal('n')}}}"
