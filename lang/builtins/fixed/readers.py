"""Relations from CSV and JSON files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from decimal import Decimal
from io import StringIO
from math import inf, nan, pi
from typing import TYPE_CHECKING, Any
from uuid import UUID

import numpy as np

from eav.errors import DataError
from eav.values.columns import Columns
from eav.values.types import INT_MAX, INT_MIN, Json, Value, brief, from_python
from lang.builtins.fixed.rows import cancellable, column_words
from lang.builtins.fixed.signature import Option, fixed_rule, flag, whole
from lang.builtins.invocation import Invocation

if TYPE_CHECKING:
    from eav.text.delimited import Record

_NAMED_FLOATS = {"PI": pi, "NAN": nan, "INF": inf, "NEG_INF": -inf}
_NUMERIC = ("Int", "Float")


def _float(cell: str) -> float:
    if cell in _NAMED_FLOATS:
        return _NAMED_FLOATS[cell]
    if "_" in cell:  # Python alone reads 1_0 as ten.
        raise ValueError
    return float(cell)


def _int(cell: str) -> int:
    if len(cell) < 19 and cell.isdecimal():
        return int(cell)
    _float(cell)
    exact = Decimal(cell)
    if not INT_MIN <= exact <= INT_MAX or exact != int(exact):
        raise ValueError
    return int(exact)


def _json_int(digits: str) -> int | float:
    """An integer beyond 64 bits is a float."""
    return int(digits) if len(digits) < 21 and INT_MIN <= int(digits) <= INT_MAX else float(digits)


_parse_json = json.JSONDecoder(parse_int=_json_int).decode

_CONVERSIONS: dict[str, Callable[[str], Value]] = {
    "Any": str,
    "String": str,
    "Int": _int,
    "Float": _float,
    "Bool": lambda cell: {"true": True, "false": False}[cell.strip().lower()],
    "Uuid": lambda cell: UUID(cell.strip()),
    "Json": lambda cell: from_python(Json(_parse_json(cell))),
}


def _is_text(value: Value) -> bool:
    return type(value) is str


def _are_names(value: Value) -> bool:
    return type(value) is list and bool(value) and all(map(_is_text, value))


def _are_types(value: Value) -> bool:
    return _are_names(value) and all(name.removesuffix("?") in _CONVERSIONS for name in value)


def _is_delimiter(value: Value) -> bool:
    return type(value) is str and len(value) == 1 and value not in '"\r\n'


_URL = Option("a path or URL", _is_text)
_ENCODING = Option("the name of an encoding", _is_text, None)


@fixed_rule(
    "CsvReader",
    lambda call, options: len(options["types"]) + options["prepend_index"],
    url=_URL,
    types=Option(
        f"a list of {', '.join(map(repr, _CONVERSIONS))}, each perhaps with ?", _are_types
    ),
    delimiter=Option("one character", _is_delimiter, None),
    prepend_index=flag(),
    has_headers=flag(True),
    encoding=_ENCODING,
    decimal=Option("'.' or ','", lambda value: _is_text(value) and value in (".", ","), None),
    skip_lines=whole(0, None),
)
def _csv_reader(
    job: Invocation,
    url: str,
    types: list[str],
    delimiter: str | None,
    prepend_index: bool,
    has_headers: bool,
    encoding: str | None,
    decimal: str | None,
    skip_lines: int | None,
) -> Columns:
    from eav.text import delimited
    from lang.builtins.fixed.fetching import fetch_text

    lines = StringIO(fetch_text(job, url, encoding))
    if len(types) == 1:  # A lone column may well have semicolons in its text.
        delimiter = delimiter or ","
    table = delimited.read(lines, url, delimiter, has_headers, skip_lines)
    records = list(cancellable(table.records, job.token))
    if decimal is None:
        numeric = [i for i, name in enumerate(types) if name.removesuffix("?") in _NUMERIC]
        numbers = (
            (line, cells[i])
            for line, cells in cancellable(records, job.token)
            for i in numeric
            if i < len(cells)
        )
        decimal = "," if delimited.decimal_mark(numbers, url, table.delimiter) == "," else None
    columns = [
        column_words(job, list(_converted(cancellable(records, job.token), url, i, name, decimal)))
        for i, name in enumerate(types)
    ]
    return [np.arange(len(records)), *columns] if prepend_index else columns


def _converted(
    records: Iterator[Record], url: str, i: int, type_name: str, decimal: str | None
) -> Iterator[Value]:
    from eav.text.delimited import plain_number

    kind = type_name.removesuffix("?")
    convert, mark = _CONVERSIONS[kind], decimal if kind in _NUMERIC else None
    for line, cells in records:
        try:
            yield convert(plain_number(cells[i], mark) if mark else cells[i])
        except (ValueError, LookupError, ArithmeticError, RecursionError, DataError):
            if kind == type_name:
                found = brief(cells[i]) if i < len(cells) else "nothing"
                raise DataError(
                    f"line {line} of {url} has {found} in column {i + 1}, whose type is {kind}",
                    hint=f"the type '{kind}?' makes such a cell null; the options `delimiter`, "
                    "`decimal` and `skip_lines` say how the file is written",
                    code="csv",
                ) from None
            yield None


@fixed_rule(
    "JsonReader",
    lambda call, options: len(options["fields"]) + options["prepend_index"],
    url=_URL,
    fields=Option("a list of names", _are_names),
    json_lines=flag(True),
    null_if_absent=flag(),
    prepend_index=flag(),
    encoding=_ENCODING,
)
def _json_reader(
    job: Invocation,
    url: str,
    fields: list[str],
    json_lines: bool,
    null_if_absent: bool,
    prepend_index: bool,
    encoding: str | None,
) -> Columns:
    from lang.builtins.fixed.fetching import fetch_text

    text = fetch_text(job, url, encoding)
    values: list[list[Any]] = [[] for _ in fields]
    unit, items = ("line", _lines(text, url)) if json_lines else ("item", _array(text, url))
    for number, item in cancellable(items, job.token):
        if type(item) is not dict:
            message = f"{unit} {number} of {url} is {brief(item)}, not an object"
            raise DataError(message, hint=_other_layout(text, json_lines), code="json")
        for field, column in zip(fields, values):
            if field not in item and not null_if_absent:
                message = f"{unit} {number} of {url} has no field {field!r}"
                raise DataError(message, hint="`null_if_absent` makes it null", code="json")
            column.append(item.get(field))
    columns = [column_words(job, column) for column in values]
    return [np.arange(len(columns[0])), *columns] if prepend_index else columns


def _lines(text: str, url: str) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(StringIO(text), 1):
        if not line.isspace():
            yield number, _document(line.rstrip(), url, number, _other_layout(text, True))


def _array(text: str, url: str) -> Iterator[tuple[int, Any]]:
    hint = _other_layout(text, False)
    if type(items := _document(text, url, 1, hint)) is not list:
        raise DataError(f"{url} holds {brief(items)}, not an array", hint=hint, code="json")
    return enumerate(items, 1)


def _document(text: str, url: str, line: int, hint: str | None) -> Any:
    try:
        return _parse_json(text)
    except json.JSONDecodeError as cause:
        message = f"line {line + cause.lineno - 1} of {url} is not JSON: {cause.msg}"
        raise DataError(f"{message} (column {cause.colno})", hint=hint, code="json") from None
    except RecursionError:
        raise DataError(f"line {line} of {url} is nested too deeply", code="limit") from None


def _other_layout(text: str, json_lines: bool) -> str | None:
    """A hint, if the file starts as the layout does that was not asked for."""
    if not text[:100].lstrip().startswith("[" if json_lines else "{"):
        return None
    if json_lines:
        return "for one array of objects, set the option `json_lines` to false"
    return "for an object on each line, set the option `json_lines` to true"


FIXED_RULES = [_csv_reader, _json_reader]
