"""The dicts and data frames that `Client.put` and its kin take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from cozoscript.responses import QueryException
from eav.values.types import brief


def headers_and_rows(data: Any) -> tuple[list[str], list[list[Any]]]:
    """From a dict, several dicts with the same keys, or a data frame."""
    if hasattr(data, "columns") and hasattr(data, "itertuples"):
        from pandas import NA

        rows = data.itertuples(index=False, name=None)
        return list(data.columns), [[None if cell is NA else cell for cell in row] for row in rows]
    records = list(data) if isinstance(data, Iterable) and not isinstance(data, Mapping) else [data]
    for record in records:
        if not isinstance(record, Mapping):
            hint = "give a dict, a list of dicts or a data frame"
            raise QueryException(f"{brief(record)} is not a row", hint=hint, code="type")
        if not record or record.keys() != records[0].keys():
            message = f"every row needs the same columns, and at least one: {brief(record)}"
            raise QueryException(message, code="missing_column")
    headers = list(records[0]) if records else []
    return headers, [[record[header] for header in headers] for record in records]


def checked_name(name: object) -> str:
    """The name of a relation, index or column: the only text that is ever put into a script."""
    if isinstance(name, str):
        parts = name.split(":", 1)
        if all(part.replace(".", "_").isidentifier() for part in parts):
            return name
    hint = "use letters, digits, _ and ."
    raise QueryException(f"{brief(name)} is not a name", hint=hint, code="syntax")
