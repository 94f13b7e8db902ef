"""Query text, parameters and stored values are data, and never code."""

import ast
import re
from contextlib import suppress
from pathlib import Path

import pytest

import cozoscript
import eav
import lang

CALL = "open('ran', 'w')"
FORM = '(open "ran" "w")'
TEXTS = [
    *(CALL, f"__import__('builtins').{CALL}", f"'); {CALL}; ('", f'"""\n{CALL}\n"""'),
    *(f"{{{CALL}}}", "{0.__class__}", "%s%(a)s"),
    *(FORM, f"~{FORM}", f"#.{FORM}", f'f"{{{FORM}}}"', f"(eval-when-compile {FORM})"),
    *(
        f"(do-mac {FORM})",
        f'(py "{CALL}")',
        f"(hy.eval '{FORM})",
        '(hy.I.builtins.open "ran" "w")',
    ),
    "']] :create injected {a} #",
    "cbuiltins\nopen\n(Vran\nVw\ntR.",
]


@pytest.fixture(autouse=True)
def nothing_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not Path("ran").exists()


def test_values_names_and_parameters_come_back_as_they_went_in(db):
    db.run(":create t {k => v}")
    for text in TEXTS:
        db.transact([("add", text, text, text), ("add", text, text, text.encode())])
        db.run("?[k, v] <- [[$t, {'a': $t}]] :put t {k => v}", {"t": text})
        assert db.pull(text) == {text: [text, text.encode()]}
        assert db.query("(find ?v) (where (?t ?t ?v))", {"t": text}).rows[0] == (text,)
        assert db.run("?[v] := *t[$t, v]", {"t": text}).rows == [({"a": text},)]
    assert db.run("::relations").column("name") == ["t"]


def test_text_in_a_query_is_never_evaluated(db):
    for text in TEXTS:
        for attempt, template in (
            (db.query, "%s"),
            (db.query, "(find %s)"),
            (db.query, "(find ?x) (where (= ?x 1) %s)"),
            (db.store_rules, "(rule (r ?x) (= ?x %s))"),
            (db.run, "?[x] := x = %s"),
            (lambda pattern: db.pull(1, pattern), "[(a :default %s)]"),
        ):
            with suppress(eav.Error):
                attempt(template % text)
    with pytest.raises(eav.QueryError, match="open"):
        db.query(f"(find {FORM})")


def test_only_eav_run_can_execute_anything():
    calls = {"eval", "exec", "compile", "__import__", "hy_eval", "hy_compile"}
    modules = {"pickle", "marshal", "shelve", "dill", "codeop"}
    mentioned = re.compile(rf"\b({'|'.join(calls | modules)}|allow_pickle)\b")
    found = set()
    for package in (eav, lang, cozoscript):
        root = Path(package.__file__).parent
        for file in root.rglob("*.py"):
            text = file.read_text(encoding="utf-8")
            for node in ast.walk(ast.parse(text)) if mentioned.search(text) else ():
                match node:
                    case ast.Call(ast.Name(name)) if name in calls:
                        pass
                    case ast.Attribute(ast.Name("hy"), "eval") | ast.keyword("allow_pickle"):
                        pass
                    case ast.alias(name) | ast.ImportFrom(name) if name in modules:
                        pass
                    case _:
                        continue
                found.add(file.relative_to(root.parent).as_posix())
    assert found == {"lang/lisp/script.py"}
