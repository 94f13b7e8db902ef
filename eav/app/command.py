"""The `eav` command. Each subcommand is a module with `declare(parser)` and `perform(options)`."""

from __future__ import annotations

import io
import os
import sys
from argparse import ArgumentParser
from collections.abc import Sequence

from eav.app import run_file
from eav.errors import Error

_SUBCOMMANDS = {"run": run_file}
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # 128 plus the signal, as a shell would report them


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    parser = ArgumentParser(prog="eav", description="Facts with history, queried by Datalog.")
    choices = parser.add_subparsers(dest="subcommand", required=True, metavar="COMMAND")
    for name, module in _SUBCOMMANDS.items():
        module.declare(choices.add_parser(name, help=module.__doc__, description=module.__doc__))
    options = parser.parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A locale or a Windows pipe that cannot even draw a table gets UTF-8.
        draws = "─".encode(sys.stdout.encoding, "ignore")
        sys.stdout.reconfigure(encoding=None if draws else "utf-8", errors="backslashreplace")
    try:
        status: int = _SUBCOMMANDS[options.subcommand].perform(options)
        sys.stdout.flush()
    except Error as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # Python flushes once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return status


if __name__ == "__main__":
    sys.exit(main())
