"""Runs the examples of the README and of each page in docs/, in a directory of their own.

The blocks of a page run in order. `pycon` blocks are doctests with one namespace, `hy` blocks share
a module, and `cozo` blocks a database. A `console` block runs if it needs no program but `eav` and
a few that make and show files. In any expected output, `...` stands for any text.
"""

import doctest
import os
import re
import shlex
import shutil
import subprocess
import sys
import types
from pathlib import Path
from textwrap import dedent

import hy
import pytest

import eav

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
PROGRAMS = {"eav", "cat", "echo", "printf", "head"}
TYPED_IN_THE_SHELL = re.compile(r"^(?:eav(?: @ \S+)?> | +\.\.\. )(.*\n)", re.MULTILINE)
FLAGS = doctest.ELLIPSIS


class Page:
    def __init__(self, name, db):
        self.name = name
        self.db = db
        self.names = {"__name__": "__main__"}
        self.module = types.ModuleType("page")

    def run(self, text):
        for block in FENCE.finditer(text):
            if block[2] in ("pycon", "hy", "cozo", "console"):
                line = text.count("\n", 0, block.start(3))
                try:
                    getattr(self, block[2])(dedent(block[3]), line)
                except Exception as error:
                    error.add_note(f"in the block at {self.name}:{line}")
                    raise

    def pycon(self, source, line):
        test = doctest.DocTestParser().get_doctest(source, {}, self.name, self.name, line)
        test.globs, report = self.names, []
        runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
        failed, tried = runner.run(test, out=report.append, clear_globs=False)
        assert tried and not failed, "".join(report)

    def hy(self, source, line):
        forms = hy.read_many("\n" * line + source, filename=self.name)
        hy.eval(forms, vars(self.module), module=self.module)

    def cozo(self, source, line):
        self.db.run(source)

    def console(self, source, line):
        steps = [split_step(step) for step in re.split(r"^\$ ", source, flags=re.MULTILINE)[1:]]
        if any(command.split()[0] not in PROGRAMS for command, _ in steps):
            return
        eav_function = f'eav() {{ {shlex.quote(sys.executable)} -m eav "$@"; }}\n'
        for command, shown in steps:
            done = subprocess.run(
                ["sh", "-c", eav_function + command],
                input="".join(TYPED_IN_THE_SHELL.findall(shown)),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                env={**os.environ, "PYTHONUTF8": "1", "PYTHONUNBUFFERED": "1"},
                timeout=60,
            )
            expected = TYPED_IN_THE_SHELL.sub("", shown).strip()
            report = f"$ {command}{done.stdout}"
            assert bool(done.returncode) == bool(re.search("^error:", expected, re.M)), report
            checker = doctest.OutputChecker()
            assert not expected or checker.check_output(expected, done.stdout.strip(), FLAGS), (
                report
            )


def split_step(step):
    """A command, which may go on over several lines, and what the page shows after it."""
    command, *rest = step.splitlines(keepends=True)
    while rest and is_unfinished(command):
        command += rest.pop(0).removeprefix("> ")
    return command, "".join(rest)


def is_unfinished(command):
    if document := re.search(r"<<\s*'?(\w+)", command):
        return not command.endswith(f"\n{document[1]}\n")
    try:
        shlex.split(command, comments=True)
    except ValueError:
        return True
    return command.endswith(("\\\n", "|\n"))


@pytest.fixture
def run(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    with eav.connect() as db:
        yield lambda name, text: Page(name, db).run(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples(page, run):
    run(page.name, page.read_text("utf-8"))


@pytest.mark.parametrize(
    ("kind", "source"),
    [
        ("pycon", ">>> 1 + 1\n3"),
        ("hy", "(assert (= 1 2))"),
        ("cozo", "?[a] := nothing[a]"),
        ("console", "$ echo 1\n2"),
        ("console", "$ eav info absent.eav"),
    ],
)
def test_a_wrong_example_fails(kind, source, run):
    with pytest.raises((AssertionError, eav.Error)):
        run("wrong.md", f"```{kind}\n{source}\n```\n")
