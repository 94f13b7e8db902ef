"""Runs a Hy program as the main module, with the whole notation in scope."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from types import CodeType, ModuleType
from typing import Any

import hy
from hy.compiler import hy_compile
from hy.errors import HyLanguageError
from hy.macros import require

import lang
from eav.errors import Origin, QueryError, Span
from lang.lisp import rayforce

_BRACKET = re.compile(r"""[][(){}]|;[^\n]*|"(?:[^"\\]|\\.)*+"|"(?#unclosed)""", re.DOTALL)


def run(origin: Origin, given: Mapping[str, Any], *, as_rayforce: bool = False) -> None:
    """Runs a text, in which the `given` names have their values."""
    module = ModuleType("__main__")
    namespace = vars(module)
    namespace.update({name: getattr(lang, name) for name in lang.__all__})
    namespace.update(given, __file__=origin.name)
    require(lang, module, "ALL")
    if as_rayforce:
        rayforce.install(namespace)
    main, sys.modules["__main__"] = sys.modules["__main__"], module
    try:
        exec(_compile(origin, module), namespace)
    finally:
        sys.modules["__main__"] = main


def _compile(origin: Origin, module: ModuleType) -> CodeType:
    try:
        forms = hy.read_many(origin.text, filename=origin.name, skip_shebang=True)
        code: CodeType = compile(hy_compile(forms, module), origin.name, "exec", dont_inherit=True)
    except (HyLanguageError, SyntaxError) as cause:
        raise _syntax_error(cause, origin) from None
    except RecursionError:
        raise QueryError(f"{origin.name} is nested too deeply", code="limit") from None
    return code


def _syntax_error(cause: Any, origin: Origin) -> QueryError:
    if isinstance(cause, hy.PrematureEndOfInput) and (opener := _unclosed(origin)):
        return QueryError(f"this {opener.text} is never closed", opener, code="syntax")
    if cause.filename not in (origin.name, None):
        return QueryError(f"{cause.filename}:{cause.lineno}: {cause.msg}", code="syntax")
    lines = origin.text.split("\n")[: max((cause.lineno or 1) - 1, 0)]
    start = sum(len(line) + 1 for line in lines) + max((cause.offset or 1) - 1, 0)
    start = min(start, len(origin.text))
    return QueryError(cause.msg.strip(), Span(origin, start, start + 1), code="syntax")


def _unclosed(origin: Origin) -> Span | None:
    """The start of the form that runs to the end of the text, where Hy reports only that end."""
    opened = []
    for token in _BRACKET.finditer(origin.text):
        if token[0] in '([{"':
            opened.append(Span(origin, *token.span()))
        elif token[0] in ")]}" and opened:
            opened.pop()
    return opened[-1] if opened else None
