"""Follow the answer to a query: a table that updates on a terminal, or JSON lines in a pipe."""

from __future__ import annotations

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from itertools import islice
from shutil import get_terminal_size
from time import monotonic, sleep
from typing import TYPE_CHECKING, Any

from eav.errors import Error, QueryError
from eav.values.time import to_text
from eavdb.shell import arguments
from eavdb.shell.opening import open_database, query_text
from lang.results.display import boxed

if TYPE_CHECKING:
    from eavdb.connection.database import Database
    from eavdb.connection.live import LiveChange, LiveQuery

_CLEAR_SCREEN = "\x1b[H\x1b[2J"
_LINES_AROUND_ROWS = 7  # the borders, headers, count, status and cursor
_LONGEST_CELL = 1000
_SECONDS_BETWEEN_LOOKS, _SECONDS_BETWEEN_TRIES = 0.05, 10


def declare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("database", metavar="DB")
    add("text", metavar="TEXT", nargs="?", help="by default, standard input")
    add("-f", "--format", choices=("table", "jsonl"), help="by default, table only on a terminal")
    arguments.declare_parameters(parser)
    add("-n", "--count", type=int, metavar="N", help="stop after N changes")
    add("--timeout", type=float, metavar="SECONDS", help="stop if catching up takes this long")
    add("--encoding", help="that of standard input, if it is not a Unicode one")


def perform(options: Namespace) -> int:
    if options.count is not None and options.count < 0:
        raise Error("--count takes a number, 0 or more", code="option")
    params, text = arguments.parameters(options.param), query_text(options.text, options.encoding)
    as_table = options.format == "table" or (options.format is None and sys.stdout.isatty())
    with (
        open_database(options.database, read_only=True) as db,
        db.live(text, params, timeout=options.timeout) as live,
    ):
        if as_table:
            _draw(live, None)
        else:
            first = live.changes(initial=True)
            _print_json(headers=live.headers, added=first.added, removed=[], commit=first.commit)
        for change in islice(_changes(db, live), options.count):
            if as_table:
                _draw(live, change)
            else:
                _print_json(added=change.added, removed=change.removed, commit=change.commit)
    return 0


def _changes(db: Database, live: LiveQuery) -> Iterator[LiveChange]:
    """A query that fails on the present data is tried again after the next commit, or a while."""
    clock, shown = db.live("?[nothing] <- [[null]]"), None
    while True:
        try:
            for change in live:
                shown = None
                yield change
            return
        except QueryError as error:
            if str(error) != shown:
                print(
                    f"error: {error}\nwaiting for the data to change", file=sys.stderr, flush=True
                )
            shown = str(error)
        # The commit is the one seen before the last try, so none is missed.
        tried, deadline = clock.commit, monotonic() + _SECONDS_BETWEEN_TRIES
        while clock.changes().commit == tried and monotonic() < deadline:
            sleep(_SECONDS_BETWEEN_LOOKS)


def _print_json(**fields: Any) -> None:
    from eavdb.files.writers import json_data

    print(json.dumps(json_data(fields), ensure_ascii=False), flush=True)


def _draw(live: LiveQuery, change: LiveChange | None) -> None:
    """On a terminal the table replaces the last one, and has as many rows as fit."""
    result = live.result()
    status = f"as of the commit at {to_text(live.commit)}" if live.commit else "no commits yet"
    if change is not None:
        status += f": {len(change.added):,} added, {len(change.removed):,} removed"
    if not sys.stdout.isatty():
        print(f"{boxed(result)}\n{status}", flush=True)
        return
    columns, lines = get_terminal_size()
    rows = max(1, lines - _LINES_AROUND_ROWS)
    while True:  # Long cells wrap, so a row may take several lines.
        table = boxed(result, rows, _LONGEST_CELL, room=columns)
        if rows == 1 or table.count("\n") + 3 <= lines:
            break
        rows = max(1, min(rows, len(result)) * 3 // 4)
    print(f"{_CLEAR_SCREEN}{table}\n{status}", flush=True)
