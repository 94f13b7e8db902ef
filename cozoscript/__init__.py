"""CozoScript, lowered to the rule IR, and a client in the shape of pycozo's."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cozoscript.client import Client
    from cozoscript.responses import QueryException

__all__ = ["Client", "QueryException"]

_HOMES = {"Client": "cozoscript.client", "QueryException": "cozoscript.responses"}


def __getattr__(name: str) -> Any:
    """Imports on first use, since `Database.run` needs the package but not the client."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
