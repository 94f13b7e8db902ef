import json
import subprocess
import sys

import pytest

import eav

NAMES = "(find ?n) (where (?e :boss ?b) (?e :name ?n))"


def test_a_pipe_gets_the_answer_and_then_each_change(command):
    watch = [sys.executable, "-m", "eav", "watch", "staff.eav", "-p", "b=1", NAMES, "-n", "1"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE) as process:
        first = json.loads(process.stdout.readline())
        with eav.connect("staff.eav", sync=False) as db:
            report = db.transact([{"db/id": 2, "boss": 3}, {"name": "Di", "boss": 1}])
        [change] = map(json.loads, process.stdout)
    assert (first["headers"], first["added"], first["removed"]) == (["?n"], [["Bo"]], [])
    assert change == {"added": [["Di"]], "removed": [["Bo"]], "commit": report.commit}
    assert process.returncode == 0


def test_it_outlasts_data_that_the_query_fails_on(command):
    text = "(find ?m) (where (_ :n ?n) (= ?m (+ ?n 1)))"
    watch = [sys.executable, "-m", "eav", "watch", "staff.eav", text, "-n", "1"]
    with subprocess.Popen(watch, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        with eav.connect("staff.eav", sync=False) as db:
            db.transact([("add", 1, "n", "one")])
            while b"waiting" not in (line := process.stderr.readline()):
                assert line
            db.transact([("retract", 1, "n", "one"), ("add", 1, "n", 1)])
        assert json.loads(process.stdout.readline())["added"] == [[2]]
    assert process.returncode == 0


def test_a_terminal_gets_a_table_that_fits(command, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("LINES", "12")
    status, output, _ = command("watch", "staff.eav", "?[n] := n in int_range(50)", "-n", "0")
    assert status == 0 and output.startswith("\x1b[H\x1b[2J┌")
    assert "│ 4 │" in output and "50 rows" in output and output.count("\n") < 12


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["staff.eav", "?[x] := x = now()"], "cannot use `now`"),
        (["staff.eav", "?[a] <- [[1]] :create r {a}"], "only reads"),
        (["staff.eav", " "], "there is no query"),
        (["staff.eav", NAMES, "-n", "-1"], "0 or more"),
        (["absent.eav", NAMES], "there is no database"),
    ],
)
def test_mistakes(command, arguments, message):
    status, output, errors = command("watch", *arguments)
    assert (status, output) == (1, "") and message in errors
