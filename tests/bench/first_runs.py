"""Scripts that each run once, in a new process, beside Cozo."""

import json
import resource
import subprocess
import sys
from statistics import geometric_mean

from tests.bench import data, engines
from tests.bench.exploring import SCRIPTS
from tests.bench.measure import digest
from tests.bench.report import duration, table, timed

PROCESSES = 3
COZO_BYTES = 4 << 30


def run_once(name):
    """The time and the digest of each script's answer."""
    if name == "cozo":
        resource.setrlimit(resource.RLIMIT_DATA, (COZO_BYTES, COZO_BYTES))
    engine = engines.filled(name, data.air_routes())
    runs = [timed(engine.run, text, {}) for text in SCRIPTS.values()]
    return [(seconds, digest([rows])) for seconds, rows in runs]


def compared():
    """Each script with the least of its times in each engine. The processes take turns."""
    commands = [[sys.executable, "-m", __name__, name] for name in ("eavdb", "cozo")]
    processes = [json.loads(subprocess.check_output(command)) for command in commands * PROCESSES]
    for name, runs in zip(SCRIPTS, zip(*processes)):
        times, digests = zip(*runs)
        assert len(set(digests)) == 1, name
        yield name, min(times[0::2]), min(times[1::2])


def row(name, ours, theirs):
    return name, duration(ours), duration(theirs), f"{theirs / ours:.2f}"


def main():
    if not data.air_routes_folder():
        print("Skipped first_runs: set AIR_ROUTES to the folder of the air routes.\n")
        return
    results = sorted(compared(), key=lambda result: result[2] - result[1])
    _, ours, theirs = zip(*results)
    losses = [result for result in results if result[1] > result[2]]
    summary = [
        (f"All {len(results)}, of which {len(losses)} lose", sum(ours), sum(theirs)),
        ("Their geometric mean", geometric_mean(ours), geometric_mean(theirs)),
    ]
    headers = ["First runs on the air routes", "eavdb", "Cozo", "Times as fast"]
    table(headers, (row(*result) for result in summary + losses))


if __name__ == "__main__":
    print(json.dumps(run_once(sys.argv[1])))
