"""The values that JSON, CSV and query text write as strings, and the text of each.

Times are in ISO 8601: 2026-01-31, 2026-01-31T12:00:00+00:00, and P1DT2H30M for a duration.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import date, datetime, timedelta
from decimal import Decimal
from uuid import UUID

from eav.errors import DataError
from eav.values.decimals import EXACT
from eav.values.types import Value, brief, from_python

_DECIMAL = r"(?a)[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,9})?"
_AMOUNT = r"(\d{1,30}(?:\.\d{1,30})?)"
_ISO_DURATION = (
    rf"(?ai)([-+]?)P(?=.)(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?"
    rf"(?:T(?=.)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?"
)
# As Python and pandas print one: "1:30:00", "-1 day, 23:00:00", "2 days 03:00:00"; or "-1:30:00".
_CLOCK_DURATION = r"(?a)(?:(-)|(-?\d{1,9}) days?,? \+?)?(\d{1,9}):([0-5]\d):([0-5]\d(?:\.\d{1,9})?)"
_SECONDS_IN = (604_800, 86_400, 3600, 60, 1)


def _duration_text(duration: timedelta) -> str:
    size = abs(duration)
    hours, rest = divmod(size.seconds, 3600)
    minutes, whole = divmod(rest, 60)
    seconds = f"{whole}.{size.microseconds:06}".rstrip("0").rstrip(".")
    parts = zip((str(hours), str(minutes), seconds), "HMS")
    clock = "".join(amount + unit for amount, unit in parts if amount != "0")
    days = f"{size.days}D" if size.days else ""
    return "-" * (duration.days < 0) + "P" + days + (f"T{clock or '0S'}" * bool(clock or not days))


def _parse_duration(text: str) -> timedelta:
    if match := re.fullmatch(_ISO_DURATION, text):
        sign, *amounts = match.groups("0")
    elif match := re.fullmatch(_CLOCK_DURATION, text):
        sign, *amounts = match.groups("0")
        amounts.insert(0, "0")  # weeks
    else:
        raise ValueError(text)
    total = Decimal(0)
    for amount, seconds in zip(amounts, _SECONDS_IN):
        total = EXACT.fma(Decimal(amount), seconds * 10**6, total)
    if total != int(total):
        raise ValueError(text)
    return timedelta(microseconds=-int(total) if sign == "-" else int(total))


def _parse_decimal(text: str) -> Decimal:
    if not re.fullmatch(_DECIMAL, text):
        raise ValueError(text)
    return Decimal(text)


def _decimal_text(number: Decimal) -> str:
    """Without an exponent, unless that would add digits: 1E+3 is not 1000."""
    text = EXACT.to_sci_string(number)
    return format(number, "f") if "E-" in text else text


TO_TEXT: dict[type, Callable[[Value], str]] = {
    UUID: str,
    date: date.isoformat,
    datetime: datetime.isoformat,
    timedelta: _duration_text,
    Decimal: _decimal_text,
}
# By the name of the type. Each raises ValueError or OverflowError for other text.
PARSERS: dict[str, Callable[[str], Value]] = {
    "uuid": UUID,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "duration": _parse_duration,
    "decimal": _parse_decimal,
}
_EXAMPLES = {
    "uuid": "b24c8001-bc7b-11ec-8000-0123456789ab",
    "date": "2026-01-31",
    "datetime": "2026-01-31T12:00:00Z",
    "duration": "P1DT2H30M, without months or years",
    "decimal": "19.90",
}


def as_text(value: Value) -> Value:
    """The text of a value of one of these types. Any other value is returned unchanged."""
    write = TO_TEXT.get(type(value))
    return value if write is None else write(value)


def from_text(name: str, text: str) -> Value:
    """The value of the named type that a text stands for, or a DataError."""
    try:
        parsed = PARSERS[name](text)
    except (ValueError, OverflowError):
        hint = f"write it like {_EXAMPLES[name]}"
        raise DataError(f"{brief(text)} is not a {name}", hint=hint, code="type") from None
    return from_python(parsed)
