"""Bytes: bitwise logic, bits as lists, and Base64."""

from __future__ import annotations

import binascii
import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from eav.errors import EvaluationError
from eav.values.types import Value
from lang.builtins.functions.arguments import check_size, expected, of_type
from lang.builtins.registry import Function


def bitwise(op: Callable[[int, int], int], a: Value, b: Value) -> bytes:
    if len(of_type(a, bytes)) != len(of_type(b, bytes)):
        raise EvaluationError(f"expected bytes of one length, got lengths {len(a)} and {len(b)}")
    return op(int.from_bytes(a), int.from_bytes(b)).to_bytes(len(a))


def _bit_not(data: Value) -> bytes:
    return bitwise(operator.xor, data, b"\xff" * len(of_type(data, bytes)))


def _pack_bits(flags: Value) -> bytes:
    bits = np.array([of_type(flag, bool) for flag in of_type(flags, list)], np.bool_)
    return np.packbits(bits).tobytes()


def _unpack_bits(data: Value) -> Value:
    check_size(8 * len(of_type(data, bytes)))
    return np.unpackbits(np.frombuffer(data, np.uint8)).astype(np.bool_).tolist()


def _encode_base64(data: Value) -> str:
    return binascii.b2a_base64(of_type(data, bytes), newline=False).decode()


def decode_base64(text: Value) -> bytes:
    """Takes only the text that encoding would give: padded, with no stray characters or bits."""
    try:
        data = binascii.a2b_base64(of_type(text, str))
    except ValueError:
        data = b""
    if _encode_base64(data) != text:
        raise expected("padded Base64", text)
    return data


FUNCTIONS = [
    Function("bit_and", partial(bitwise, operator.and_), 2, 2),
    Function("bit_or", partial(bitwise, operator.or_), 2, 2),
    Function("bit_xor", partial(bitwise, operator.xor), 2, 2),
    Function("bit_not", _bit_not, 1, 1),
    Function("pack_bits", _pack_bits, 1, 1),
    Function("unpack_bits", _unpack_bits, 1, 1),
    Function("encode_base64", _encode_base64, 1, 1),
    Function("decode_base64", decode_base64, 1, 1),
]
