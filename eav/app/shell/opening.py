"""Opening the database that a command names."""

from __future__ import annotations

import os

from eav.app.database import Database, connect
from eav.errors import StorageError


def open_database(path: str | None, *, read_only: bool, create: bool = False) -> Database:
    """A connection, which only reads if asked to or if the file cannot be written."""
    if path is None:
        return connect(read_only=read_only)
    exists = os.path.exists(path)
    try:
        return connect(path, read_only=read_only or not (exists or create))
    except StorageError as error:
        if error.code != "permission" or not exists:
            raise
    return connect(path, read_only=True)
