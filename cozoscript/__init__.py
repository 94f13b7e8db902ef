"""CozoScript, lowered to the rule IR, and a client in the shape of pycozo's."""

from cozoscript.client import Client
from cozoscript.responses import QueryException

__all__ = ["Client", "QueryException"]
