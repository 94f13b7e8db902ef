"""The encodings of `order` for many values at once, with little or no Python code for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice, repeat
from operator import itemgetter
from typing import Any, TypeVar

import numpy as np

from eav.errors import DataError
from eav.system import thresholds
from eav.values.order import (
    LIST,
    NUMBER,
    STRING,
    decode,
    decode_integers,
    encode,
    encode_integers,
    encode_strings,
)
from eav.values.types import MAX_DEPTH, Value

T = TypeVar("T")

_FLOAT = np.dtype([("tag", "u1"), ("bits", ">u8"), ("side", "u1")])
_SIGN = np.uint64(1 << 63)
_INTEGER_BYTES = len(encode(0))
_WIDEST_TUPLE = 8

_END_OF_ITEM = b"\0\1"
_EMPTY_LIST = encode([])
# In a list of strings: what comes before the first, between two, and after the last.
_OPENING, _BETWEEN, _CLOSING = "\x08\x05", "\0\1\x05", "\0\1\0"


def encode_many(values: list[Value], depth: int = 0) -> list[bytes]:
    """`encode` for each value, which lies `depth` lists deep."""
    return _by_kind(values, list(map(type, values)), lambda some, kind: _encoded(some, kind, depth))


def encode_items(items: list[Value], depth: int = 1) -> list[bytes]:
    """The bytes that stand for each item inside a list. One that recurs is encoded once."""
    return _by_kind(items, list(map(type, items)), lambda some, kind: _as_items(some, kind, depth))


def decode_many(encodings: list[bytes]) -> list[Value]:
    """`decode` for each encoding."""
    if len(encodings) > thresholds.FEW_TO_ENCODE:
        with suppress(ValueError, IndexError):  # `decode` reports damage.
            return _by_kind(encodings, bytes(map(itemgetter(0), encodings)), _decoded)
    return list(map(decode, encodings))


def _by_kind(
    things: list[Any], kinds: Any, convert: Callable[[list[Any], Any], list[T]]
) -> list[T]:
    """Converts the things of each kind together."""
    different = set(kinds)
    if len(different) == 1:
        return convert(things, different.pop())
    converted = {
        kind: iter(convert([thing for thing, its in zip(things, kinds) if its == kind], kind))
        for kind in different
    }
    return list(map(next, map(converted.__getitem__, kinds)))


def _grouped(items: Iterable[T], lengths: Iterable[int]) -> Iterator[Iterator[T]]:
    return map(islice, repeat(iter(items)), lengths)


def _encoded(values: list[Any], kind: type, depth: int) -> list[bytes]:
    if kind is list:
        return _encode_lists(values, depth)
    if kind is str:
        return encode_strings(values)
    if kind is int and len(values) > thresholds.FEW_TO_ENCODE:
        return encode_integers(np.array(values, np.int64))
    if kind is float and len(values) > thresholds.FEW_TO_ENCODE:
        return _encode_floats(values)
    return list(map(encode, values))


def _as_items(items: list[Any], kind: type, depth: int) -> list[bytes]:
    if kind is list:
        return _encode_lists(items, depth)
    different = list(set(items)) if kind is int or kind is str else items
    if 2 * len(different) > len(items):
        different = items
    encodings = _encoded(different, kind, depth)
    escaped = [encoded.replace(b"\0", b"\0\xff") + _END_OF_ITEM for encoded in encodings]
    if different is items:
        return escaped
    return list(map(dict(zip(different, escaped)).__getitem__, items))


def _encode_floats(values: list[float]) -> list[bytes]:
    floats = np.array(values)
    bits = np.where(np.isnan(floats), np.nan, floats).view(np.uint64)
    records = np.empty(len(floats), _FLOAT)
    records["tag"], records["side"] = NUMBER, 1
    records["bits"] = np.where(bits >= _SIGN, ~bits, bits | _SIGN)
    listed: list[bytes] = records.view(f"V{_FLOAT.itemsize}").tolist()
    return listed


def _encode_lists(lists: list[list[Value]], depth: int) -> list[bytes]:
    if depth >= MAX_DEPTH:
        raise DataError(f"a value is nested more than {MAX_DEPTH} deep", code="limit")
    lengths = list(map(len, lists))
    if (encodings := _encode_lists_of_strings(lists, lengths)) is not None:
        return encodings
    if 0 < lengths[0] <= _WIDEST_TUPLE and lengths.count(lengths[0]) == len(lists):
        # As in [path, cost], each place is likely to have one type.
        places = (list(map(itemgetter(place), lists)) for place in range(lengths[0]))
        parts = [encode_items(items, depth + 1) for items in places]
        return list(map(b"".join, zip(repeat(b"\x08"), *parts, repeat(b"\0"))))
    items = encode_items(list(chain.from_iterable(lists)), depth + 1)
    return [b"\x08%b\0" % joined for joined in map(b"".join, _grouped(items, lengths))]


def _encode_lists_of_strings(lists: list[list[Any]], lengths: list[int]) -> list[bytes] | None:
    """None, unless every item is a string without NUL."""
    try:
        text = f"{_CLOSING}\0\2{_OPENING}".join(map(_BETWEEN.join, lists))
    except TypeError:
        return None
    empty = lengths.count(0)
    if text.count("\0") != sum(lengths) + empty + 2 * len(lists) - 3:
        return None
    encodings = f"{_OPENING}{text}{_CLOSING}".encode("utf-8", "surrogatepass").split(b"\0\2")
    return [e if n else _EMPTY_LIST for e, n in zip(encodings, lengths)] if empty else encodings


def _decoded(encodings: list[bytes], tag: int) -> list[Any]:
    if tag == LIST:
        return _decode_lists_of_strings(encodings) or _decode_lists(encodings)
    if tag == NUMBER:
        return _by_kind(encodings, list(map(len, encodings)), _decode_numbers)
    if tag == STRING and (texts := split_strings(b"".join(encodings), len(encodings))):
        return texts
    return list(map(decode, encodings))


def split_strings(data: bytes, count: int) -> list[str] | None:
    """The strings of so many encodings that lie end to end, unless one holds the tag's byte."""
    try:
        texts = data[1:].decode("utf-8", "surrogatepass").split("\x05")
    except ValueError:  # `decode` reports damage.
        return None
    return texts if len(texts) == count else None


def _decode_numbers(encodings: list[bytes], size: int) -> list[Any]:
    data = b"".join(encodings)
    if size == _INTEGER_BYTES:
        numbers = decode_integers(data, np.arange(size, len(data) + 1, size))
    elif size == _FLOAT.itemsize:
        bits = np.frombuffer(data, _FLOAT)["bits"]
        numbers = np.where(bits >= _SIGN, bits ^ _SIGN, ~bits).view(np.float64)
    else:
        return list(map(decode, encodings))
    return list(numbers.tolist())


def _decode_lists_of_strings(encodings: list[bytes]) -> list[list[str]] | None:
    """None, unless every list has nothing but strings without NUL, and at least one."""
    if not encodings[0].startswith(_OPENING.encode()):
        return None
    data = b"".join(encodings)
    zeros = data.count(_BETWEEN.encode()) + 2 * len(encodings)
    boundaries = data.count((_CLOSING + _OPENING).encode()) + data.endswith(_CLOSING.encode())
    if data.count(0) != zeros or boundaries != len(encodings):
        return None
    texts = data[2:-3].decode("utf-8", "surrogatepass").split(_CLOSING + _OPENING)
    return list(map(str.split, texts, repeat(_BETWEEN)))


def _decode_lists(encodings: list[bytes]) -> list[Value]:
    """An item that recurs is decoded once. Lists of lists go one by one."""
    *items, rest = b"".join([encoded[1:-1] for encoded in encodings]).split(_END_OF_ITEM)
    different = list(set(items))
    if rest or LIST in map(itemgetter(0), different):
        return list(map(decode, encodings))
    values = dict(zip(different, decode_many([e.replace(b"\0\xff", b"\0") for e in different])))
    lengths = map(bytes.count, encodings, repeat(_END_OF_ITEM))
    return list(map(list, _grouped(map(values.__getitem__, items), lengths)))
