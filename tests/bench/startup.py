"""Starting Python, opening a file and answering one query, against importing numpy."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import eav
from tests.bench.report import duration, table, timed

ROUNDS = 15
OPEN = "import eav; db = eav.connect({!r}); "
PROGRAMS = {
    "`import numpy`": "import numpy",
    "A Lisp query": OPEN + "assert db.query('(find ?n) (where (?e :name ?n))').rows",
    "A CozoScript query": OPEN + "assert db.run('?[k] := *t[k]').rows",
}


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder) / "small.eav")
        with eav.connect(path) as db:
            db.transact([{"name": "Ada"}])
            db.run("?[k] <- [[1]] :create t {k}")
        # As after an install, every module has its bytecode: the first round writes it.
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}

        def start(program):
            subprocess.run([sys.executable, "-c", program.format(path)], env=env, check=True)

        rounds = [[timed(start, p)[0] for p in PROGRAMS.values()] for _ in range(1 + ROUNDS)]
    times = [median(each) for each in zip(*rounds[1:])]
    rows = [(name, duration(t), f"{t / times[0]:.2f}") for name, t in zip(PROGRAMS, times)]
    table(["Process", "Time", "Ratio"], rows)
