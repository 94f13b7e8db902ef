import argparse
import sys
from importlib import import_module

from tests.bench.compare import compare
from tests.bench.engines import ENGINES
from tests.bench.workloads import WORKLOADS

# Each is a module with `main`, and after a colon an argument for that.
SECTIONS = [
    "startup",
    "application",
    "cliffs",
    "sizes",
    "release",
    "writes",
    "times",
    "functions",
    "survey:strings",
    "survey:regexes",
    "survey:items",
    "survey:lists",
    "survey:sets",
    "first_runs",
    "orders",
    "datoms",
    "commits",
    "live",
    "live_shapes",
    "files",
    "provenance",
    "growth",
    "growth:load",
    "growth:csv",
    "growth:relations",
    "cluster",
    "threads",
    "server",
]


def main():
    known = [*WORKLOADS, *SECTIONS]
    parser = argparse.ArgumentParser(prog="python -m tests.bench")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--peers", default=",".join(list(ENGINES)[1:]), help="default: %(default)s")
    args = parser.parse_args()
    if unknown := set(args.names) - set(known):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    names = args.names or known
    workloads = [name for name in names if name in WORKLOADS]
    agreed = not workloads or compare(workloads, ["eavdb", *filter(None, args.peers.split(","))])
    for name in names:
        if name in SECTIONS:
            module, *arguments = name.split(":")
            import_module(f"tests.bench.{module}").main(*arguments)
    return not agreed


if __name__ == "__main__":
    sys.exit(main())
