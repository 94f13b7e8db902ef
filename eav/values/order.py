"""The total order of values, as an encoding whose bytes sort the way the values do.

Two values are the same exactly when their encodings are, so `encode` is at once the sort key, the
hash key and the stored form. The first byte is the type's tag.
"""

from __future__ import annotations

import json
import struct
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from math import floor, inf, isfinite, nextafter
from operator import itemgetter
from uuid import UUID

import numpy as np

from eav.errors import DataError, StorageError
from eav.values import decimals
from eav.values.types import INT_MAX, INT_MIN, MAX_DEPTH, Json, Validity, Value, from_python
from eav.values.words import Array, Words, make_id

NULL, BOOL, NUMBER, STRING, BYTES, UUID_, LIST, VECTOR, JSON, VALIDITY = range(2, 12)
DATE, DATETIME, DURATION = range(12, 15)
# Tags only of ids, for two types that are encoded as a NUMBER. No date has an id.
TINY_FLOAT, DECIMAL = 12, 15

FIRST_STRING, LAST_STRING = make_id(STRING, 0), make_id(STRING + 1, 0) - 1  # of the ids

_SIGN = 1 << 63
_ALL = (1 << 64) - 1
_DOUBLE = struct.Struct(">d")
_INTEGER = np.dtype([("tag", "u1"), ("nearest", ">u8"), ("side", "u1"), ("exact", ">u8")])
_NATURAL = struct.Struct(">BdxQ")
_EXACT = 1 << 53  # every smaller integer is a float too
_NAN = 0x7FF8 << 48
_MICROSECOND = timedelta(microseconds=1)
_COMPLEMENT = bytes(range(255, -1, -1))
_NEAREST_BYTES = 9  # the tag, then the nearest float of a number or the instant of a datetime


def encode(value: Value) -> bytes:
    """The bytes that stand for a value."""
    if type(value) is str:
        return b"\x05" + value.encode("utf-8", "surrogatepass")
    return _encode(value, 0)


def least_equal(value: Value) -> bytes:
    """Bytes that sort just below the encodings of all values that are `==` to this one."""
    encoded, kind = encode(value), type(value)
    if kind is Decimal and decimals.from_number(float(value)) != value:
        return encoded[: _INTEGER.itemsize] if value == floor(value) else encoded[:-2]
    return encoded[:_NEAREST_BYTES] if kind in (float, Decimal, datetime) else encoded


def id_tag(encoded: bytes) -> int:
    """The tag in the id of a value, by which its word tells its type."""
    if encoded[0] != NUMBER or len(encoded) == _INTEGER.itemsize:
        return encoded[0]
    return DECIMAL if len(encoded) > _INTEGER.itemsize else TINY_FLOAT


def encoding_tag(tag: int) -> int:
    """The first byte of the encodings of the ids that have a tag."""
    return NUMBER if tag in (TINY_FLOAT, DECIMAL) else tag


def exponents_among(encodings: Sequence[bytes]) -> set[int]:
    """The exponents of the decimals among some encoded values."""
    if NUMBER not in map(itemgetter(0), encodings):
        return set()
    endings = {e[-2:] for e in encodings if e[0] == NUMBER and len(e) > _INTEGER.itemsize}
    return {0x8000 - int.from_bytes(ending) for ending in endings}


def id_tags(encodings: Sequence[bytes]) -> Words:
    tags = bytes(map(itemgetter(0), encodings))
    if NUMBER in tags and set(map(len, encodings)) != {_INTEGER.itemsize}:
        tags = bytes(map(id_tag, encodings))
    return np.frombuffer(tags, np.uint8).astype(np.int64)


def encode_strings(texts: list[str]) -> list[bytes]:
    """`encode` for many strings."""
    encodings = ("\x05" + "\0\x05".join(texts)).encode("utf-8", "surrogatepass").split(b"\0")
    return encodings if texts and len(encodings) == len(texts) else list(map(encode, texts))


def encode_integers(numbers: Words) -> list[bytes]:
    """`encode` for a column of 64-bit integers."""
    nearest = numbers.astype(np.float64)
    bits = nearest.view(np.uint64)
    records = np.empty(len(numbers), _INTEGER)
    records["tag"] = NUMBER
    records["nearest"] = np.where(numbers < 0, ~bits, bits | np.uint64(_SIGN))
    below = np.minimum(nearest, np.nextafter(2.0**63, 0)).astype(np.int64)
    records["side"] = 2 * ((numbers > below) & (nearest < 2.0**63))
    records["exact"] = numbers.view(np.uint64) ^ np.uint64(_SIGN)
    listed: list[bytes] = records.view(f"V{_INTEGER.itemsize}").tolist()
    return listed


def decode_integers(data: bytes, ends: Words) -> Words:
    """The integers whose encodings end at these places."""
    exact: Array = np.ndarray(len(data) - 7, ">u8", data, strides=(1,))[ends - 8]
    return (exact ^ np.uint64(_SIGN)).view(np.int64)


def _encode(value: Value, depth: int) -> bytes:
    kind = type(value)
    if kind is list:
        if depth >= MAX_DEPTH:
            raise DataError(f"a value is nested more than {MAX_DEPTH} deep", code="limit")
        return b"%c%b\0" % (LIST, _list_items(value, depth + 1))
    if kind not in _ENCODERS:
        return _encode(from_python(value), depth)
    tag, encoder = _ENCODERS[kind]
    return bytes([tag]) + encoder(value)


def _list_items(items: list[Value], depth: int) -> bytes:
    kinds = set(map(type, items))
    if kinds == {int}:
        return b"".join(map(_integer_item, items))
    if kinds == {str} and "\0" not in "".join(items):
        return encode("\0\x01\x05".join(items)) + b"\0\x01"
    return b"".join([_integer_item(i) if type(i) is int else _list_item(i, depth) for i in items])


def _list_item(item: Value, depth: int) -> bytes:
    """A list delimits itself. Other items end in 00 01, and their own zeros become 00 FF."""
    encoded = _encode(item, depth)
    return encoded if encoded[0] == LIST else encoded.replace(b"\0", b"\0\xff") + b"\0\x01"


@lru_cache(1 << 14)
def _integer_item(item: int) -> bytes:
    """The paths that a recursion builds list the same nodes again and again."""
    if 0 <= item < _EXACT:  # Negating its float sets the sign bit, as `_double` does.
        return _NATURAL.pack(NUMBER, -float(item), item + _SIGN).replace(b"\0", b"\0\xff") + b"\0\1"
    return _list_item(item, 0)


def _double(number: float) -> bytes:
    bits = int.from_bytes(_DOUBLE.pack(number)) if number == number else _NAN
    return (bits ^ (_ALL if bits & _SIGN else _SIGN)).to_bytes(8)


def _integer(number: int) -> bytes:
    # Integers interleave with floats: by the nearest float, then before it unless greater.
    nearest = float(from_python(number))
    return _double(nearest) + (b"\2" if number > nearest else b"\0") + (number + _SIGN).to_bytes(8)


def _decimal(number: Decimal) -> bytes:
    """As for the integer at or below it; then its magnitude and digits; then its exponent."""
    nearest, exponent = float(number), decimals.exponent_of(number)
    numerator, denominator = number.as_integer_ratio()
    whole = numerator // denominator
    if whole < INT_MIN == nearest:  # Nothing sorts below that integer among those of its float.
        nearest = nextafter(nearest, -inf)
    top, bottom = nearest.as_integer_ratio() if isfinite(nearest) else (1 if whole > 0 else -1, 0)
    side = 2 * (numerator * bottom > top * denominator)
    digits = b"%d" % abs(numerator * 10**-exponent // denominator if exponent < 0 else numerator)
    magnitude = number.adjusted() + 0x8000 if numerator else 0
    size = b"%b%b\1" % (magnitude.to_bytes(2), digits.rstrip(b"0"))
    held = whole if INT_MIN <= whole <= INT_MAX else INT_MAX if whole > 0 else INT_MIN
    return b"%b%c%b%b%b" % (
        _double(nearest),
        side,
        (held + _SIGN).to_bytes(8),
        size.translate(_COMPLEMENT) if numerator < 0 else size,
        (0x8000 - exponent).to_bytes(2),
    )


def _uuid(value: UUID) -> bytes:
    # The time fields go first, high to low, so that version 1 UUIDs sort by age.
    raw = value.bytes
    return raw[6:8] + raw[4:6] + raw[:4] + raw[8:]


def _vector(vector: Value) -> bytes:
    size = vector.dtype.itemsize
    bits = np.where(np.isnan(vector), np.nan, vector).astype(vector.dtype).view(f"u{size}")
    sign = 1 << (8 * size - 1)
    flipped = np.where(bits >= sign, ~bits, bits | sign)
    return bytes([size]) + len(vector).to_bytes(4) + flipped.astype(f">u{size}").tobytes()


def _datetime(moment: datetime) -> bytes:
    since = moment.replace(tzinfo=None) - datetime.min - (moment.utcoffset() or timedelta())
    return (since // _MICROSECOND).to_bytes(8) + bytes([moment.tzinfo is not None])


_ENCODERS: dict[type, tuple[int, Callable[[Value], bytes]]] = {
    type(None): (NULL, lambda _: b""),
    bool: (BOOL, lambda flag: bytes([flag])),
    int: (NUMBER, _integer),
    float: (NUMBER, lambda number: _double(number) + b"\1"),
    str: (STRING, lambda text: text.encode("utf-8", "surrogatepass")),
    bytes: (BYTES, bytes),
    UUID: (UUID_, _uuid),
    np.ndarray: (VECTOR, _vector),
    Json: (JSON, lambda value: value.text().encode("utf-8", "surrogatepass")),
    Validity: (VALIDITY, lambda v: (_SIGN - 1 - v.time).to_bytes(8) + bytes([not v.asserted])),
    date: (DATE, lambda day: day.toordinal().to_bytes(4)),
    datetime: (DATETIME, _datetime),
    timedelta: (DURATION, lambda duration: (duration // _MICROSECOND + 2**71).to_bytes(9)),
    Decimal: (NUMBER, _decimal),
}


def decode(data: bytes) -> Value:
    """The value that `encode` made these bytes from."""
    try:
        if data[0] == STRING:
            return data[1:].decode("utf-8", "surrogatepass")
        if data[0] == LIST:
            return _decode_strings(data) or _decode_list(data, 1)[0]
        return _DECODERS[data[0]](data[1:])
    except (
        ValueError,
        LookupError,
        TypeError,
        OverflowError,
        RecursionError,
        struct.error,
    ) as cause:
        raise StorageError(
            "a stored value is damaged", hint="run `eav check` on the file", code="damaged"
        ) from cause


def _decode_strings(data: bytes) -> list[str] | None:
    """A list of nothing but strings without NUL, which can be split all at once."""
    items = data[2:-3]
    if data[1] == STRING and data[-3:] == b"\0\1\0" and items.count(0) == items.count(b"\0\1\5"):
        return items.decode("utf-8", "surrogatepass").split("\0\1\5")
    return None


def _decode_list(data: bytes, at: int) -> tuple[list[Value], int]:
    items = []
    while data[at]:
        if data[at] == LIST:
            item, at = _decode_list(data, at + 1)
        else:
            end = data.index(b"\0\x01", at)
            item, at = decode(data[at:end].replace(b"\0\xff", b"\0")), end + 2
        items.append(item)
    return items, at + 1


def _decode_number(data: bytes) -> int | float | Decimal:
    if len(data) >= _INTEGER.itemsize:
        return _decode_decimal(data)
    if data[8] != 1:
        return int.from_bytes(data[9:]) - _SIGN
    bits = int.from_bytes(data[:8])
    number: float = _DOUBLE.unpack((bits ^ (_SIGN if bits & _SIGN else _ALL)).to_bytes(8))[0]
    return number


def _decode_decimal(data: bytes) -> Decimal:
    negative, exponent = data[9] < 0x80, 0x8000 - int.from_bytes(data[-2:])
    size = data[17:-3].translate(_COMPLEMENT) if negative else data[17:-3]
    length = int.from_bytes(size[:2]) - 0x8000 - exponent + 1
    digits = int(size[2:].ljust(length, b"0") or 0)
    return Decimal(-digits if negative else digits).scaleb(exponent, decimals.EXACT)


def _decode_vector(data: bytes) -> Value:
    size = data[0]
    flipped = np.frombuffer(data, f">u{size}", offset=5).astype(f"u{size}")
    sign = 1 << (8 * size - 1)
    return np.where(flipped >= sign, flipped ^ sign, ~flipped).view(f"f{size}")


def _decode_datetime(data: bytes) -> datetime:
    moment = datetime.min + int.from_bytes(data[:8]) * _MICROSECOND
    return moment.replace(tzinfo=UTC) if data[8] else moment


_DECODERS: dict[int, Callable[[bytes], Value]] = {
    NULL: lambda _: None,
    BOOL: lambda data: bool(data[0]),
    NUMBER: _decode_number,
    BYTES: bytes,
    UUID_: lambda data: UUID(bytes=data[4:8] + data[2:4] + data[:2] + data[8:]),
    VECTOR: _decode_vector,
    JSON: lambda data: Json(json.loads(data.decode("utf-8", "surrogatepass"))),
    VALIDITY: lambda data: Validity(_SIGN - 1 - int.from_bytes(data[:8]), not data[8]),
    DATE: lambda data: date.fromordinal(int.from_bytes(data)),
    DATETIME: _decode_datetime,
    DURATION: lambda data: (int.from_bytes(data) - 2**71) * _MICROSECOND,
}
