import argparse
import sys

from tests.bench.compare import compare
from tests.bench.engines import ENGINES
from tests.bench.workloads import WORKLOADS

parser = argparse.ArgumentParser(prog="python -m tests.bench")
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(WORKLOADS))
parser.add_argument("--peers", default=",".join(list(ENGINES)[1:]), help="default: %(default)s")
args = parser.parse_args()
if unknown := set(args.names) - WORKLOADS.keys():
    parser.error(f"no such benchmark: {', '.join(unknown)}")
engines = ["eavdb", *filter(None, args.peers.split(","))]
sys.exit(not compare(args.names or list(WORKLOADS), engines))
