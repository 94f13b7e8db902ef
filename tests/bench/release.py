"""Point reads, scans and small writes, beside the release that wrote format 1.

That comes from the project's git history. Each version runs `release_worker` in a process of its
own. They take many short turns, and a ratio is the median over those.
"""

import io
import os
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.bench import release_worker
from tests.bench.report import duration, table

ROOT = Path(__file__).parents[2]
RELEASE = "87e8748"
TURNS = 40


def started(source, folder):
    return subprocess.Popen(
        [sys.executable, "-P", release_worker.__file__],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def turn(workers, name):
    """The time of a call in each worker. Their answers must be equal."""
    times, answers = [], set()
    for worker in workers:
        print(name, file=worker.stdin, flush=True)
        seconds, answer = worker.stdout.readline().split()
        times.append(float(seconds))
        answers.add(answer)
    assert len(answers) == 1, name
    return times


def measured(workers):
    for name in release_worker.WORK:
        turns = [turn(workers, name) for _ in range(TURNS)]
        ratio = median(ours / theirs for ours, theirs in turns)
        yield name, *(duration(median(times)) for times in zip(*turns)), f"{ratio:.2f}"
    turn(workers, release_worker.EVERYTHING)


def main():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Skipped: the git history has no commit {RELEASE}.\n")
        return
    with TemporaryDirectory() as folder, ExitStack() as stack:
        release = Path(folder, "release")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        workers = [stack.enter_context(started(source, folder)) for source in (ROOT, release)]
        table(["Work, no fsync", "Format 2", "Format 1", "Ratio"], measured(workers))
