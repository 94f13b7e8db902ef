"""Lists, lists as sets, and the functions that take any container: `length`, `concat`, `get`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from operator import add, contains, getitem, itemgetter

import numpy as np

from eav.errors import EvaluationError
from eav.values.types import Json, Value
from lang.builtins.functions import documents, strings
from lang.builtins.functions.arguments import (
    LARGE_RESULT,
    are_all,
    by_identity,
    check_size,
    compare_natively,
    expected,
    identity,
    integer,
    mapped,
    of_type,
)
from lang.builtins.registry import Function

List = list[Value]


def _length(container: Value) -> int:
    if type(container) in (str, list, bytes, np.ndarray):
        return len(container)
    raise expected("a string, list, vector or bytes", container)


def _concat(*parts: Value) -> Value:
    kind = type(parts[0])
    if kind is str:
        return strings.join(list(parts))
    if kind is list:
        check_size(sum(len(of_type(part, list)) for part in parts))
        return list(chain.from_iterable(parts))
    if kind is Json:
        return Json(reduce(documents.merge, [of_type(part, Json).data for part in parts]))
    raise expected("strings, lists or JSON", parts[0])


def _get(container: Value, key: Value, *default: Value) -> Value:
    """As in Cozo, a default also covers a container or key of the wrong type."""
    try:
        if type(container) is Json:
            return documents.get(container, key)
        if type(container) is not list:
            raise expected("a list or JSON", container)
        index = integer(key)
        if not -len(container) <= index < len(container):
            raise _outside(container, index)
        return container[index]
    except EvaluationError:
        if default:
            return default[0]
        raise


def _outside(items: List, index: int) -> EvaluationError:
    return EvaluationError(f"expected an index into a list of length {len(items)}, got {index}")


def _slice(items: Value, start: Value, end: Value) -> Value:
    of_type(items, list)
    bounds = integer(start), integer(end)
    for bound in bounds:
        if abs(bound) > len(items):
            raise _outside(items, bound)
    return items[slice(*bounds)]


def _prepend(items: Value, item: Value) -> List:
    return [item, *of_type(items, list)]


def _append(items: Value, item: Value) -> List:
    return [*of_type(items, list), item]


def _reverse(items: Value) -> List:
    return of_type(items, list)[::-1]


def _sorted(items: Value) -> List:
    return sorted(items, key=None if compare_natively(of_type(items, list)) else identity)


def _is_in(item: Value, items: Value) -> bool:
    kind = type(item)
    if kind is str and are_all(of_type(items, list), str):
        return item in items
    alike = [other for other in of_type(items, list) if type(other) is kind]
    if kind is int or kind is str:
        return item in alike
    return identity(item) in map(identity, alike)


def _chunks(items: Value, size: Value) -> List:
    step = integer(size, 1)
    return [items[at : at + step] for at in range(0, len(of_type(items, list)), step)]


def _chunks_exact(items: Value, size: Value) -> List:
    return [chunk for chunk in _chunks(items, size) if len(chunk) == size]


def _windows(items: Value, size: Value) -> List:
    width = integer(size, 1)
    count = len(of_type(items, list)) - width + 1
    check_size(count * width)
    return [items[at : at + width] for at in range(count)]


def _int_range(*args: Value) -> List:
    bounds = [integer(arg) for arg in args]
    start, end, step = (0, bounds[0], 1) if len(bounds) == 1 else (*bounds, 1)[:3]
    if not step:
        if start > end:
            raise expected("a step other than zero", step)
        return []
    check_size(-((start - end) // step))
    return list(range(start, end, step))


def _as_sets(operation: Callable[..., set[Value]], *lists: Value) -> List:
    """A method of `set` on some lists. The result is in value order."""
    if are_all(lists, list) and compare_natively(chain.from_iterable(lists)):
        return sorted(operation(*map(set, lists)))
    members = [by_identity(of_type(items, list)) for items in lists]
    values = {key: value for some in members for key, value in some.items()}
    return [values[key] for key in sorted(operation(*map(set, members)))]


def union(*lists: Value) -> List:
    return _as_sets(set.union, *lists) if lists else []


def intersection(*lists: Value) -> List:
    return _as_sets(set.intersection, *lists)


def _set_function(operation: Callable[..., set[Value]], least: int) -> Function:
    def kernel(first: List, *others: List) -> List | None:
        if not _are_native(list(chain(first, *others))):
            return None
        return list(map(sorted, map(operation, map(set, first), *others)))

    call = partial(_as_sets, operation)
    return Function(operation.__name__, call, least, None, list_kernel=kernel)


def _lengths(containers: List) -> List | None:
    return list(map(len, containers)) if are_all(containers, str, list, bytes) else None


def _concat_columns(*columns: List) -> List | None:
    """Long results are left to `_concat`, which checks the limits as it goes."""
    kind = type(columns[0][0])
    if kind not in (str, list) or not all(are_all(column, kind) for column in columns):
        return None
    if sum(sum(map(len, column)) for column in columns) > LARGE_RESULT * len(columns[0]):
        return None
    if len(columns) == 2:
        return list(map(add, *columns))
    return list(map("".join, zip(*columns)) if kind is str else map(list, map(chain, *columns)))


def _end(name: str, index: int) -> Function:
    def call(items: Value) -> Value:
        return items[index] if of_type(items, list) else None

    def kernel(lists: List) -> List | None:
        return list(map(itemgetter(index), lists)) if are_all(lists, list) and all(lists) else None

    return Function(name, call, 1, 1, list_kernel=kernel)


def _are_native(lists: List, *items: List) -> bool:
    """Whether these are lists, and Python compares their items and some others as we do."""
    return are_all(lists, list) and compare_natively(chain(chain.from_iterable(lists), *items))


def _is_in_each(items: List, lists: List) -> List | None:
    return list(map(contains, lists, items)) if _are_native(lists, items) else None


def _sorted_each(lists: List) -> List | None:
    return list(map(sorted, lists)) if _are_native(lists) else None


def _get_each(lists: List, indices: List, *defaults: List) -> List | None:
    try:
        return mapped(getitem, list, int)(lists, indices)
    except IndexError:
        return None


def _slice_each(lists: List, starts: List, ends: List) -> List | None:
    if not (are_all(lists, list) and are_all(starts + ends, int)):
        return None
    is_inside = max(map(abs, starts + ends)) <= min(map(len, lists))
    return list(map(getitem, lists, map(slice, starts, ends))) if is_inside else None


def _append_each(lists: List, items: List) -> List | None:
    return [[*old, item] for old, item in zip(lists, items)] if are_all(lists, list) else None


def _prepend_each(lists: List, items: List) -> List | None:
    return [[item, *old] for old, item in zip(lists, items)] if are_all(lists, list) else None


def _cutting(
    name: str, cut: Callable[[Value, Value], List], overlap: bool, whole: bool
) -> Function:
    """Its kernel is for one size. Parts start at each item if they `overlap`."""

    def kernel(lists: List, sizes: List) -> List | None:
        if not (are_all(lists, list) and are_all(sizes, int)) or len(set(sizes)) > 1:
            return None
        size, lengths = sizes[0], list(map(len, lists))
        if not 0 < size * max(lengths) <= LARGE_RESULT:
            return None
        parts = {
            length: [
                slice(at, at + size)
                for at in range(0, length - size + 1 if whole else length, 1 if overlap else size)
            ]
            for length in set(lengths)
        }
        return [list(map(items.__getitem__, parts[len(items)])) for items in lists]

    return Function(name, cut, 2, 2, list_kernel=kernel)


def _list_each(*columns: List) -> List:
    return list(map(list, zip(*columns)))


FUNCTIONS = [
    Function("list", lambda *items: list(items), 0, None, list_kernel=_list_each),
    Function("length", _length, 1, 1, list_kernel=_lengths),
    Function("concat", _concat, 1, None, list_kernel=_concat_columns),
    Function("get", _get, 2, 3, list_kernel=_get_each),
    Function("maybe_get", lambda items, key: _get(items, key, None), 2, 2, list_kernel=_get_each),
    _end("first", 0),
    _end("last", -1),
    Function("slice", _slice, 3, 3, list_kernel=_slice_each),
    Function("is_in", _is_in, 2, 2, list_kernel=_is_in_each),
    Function("prepend", _prepend, 2, 2, list_kernel=_prepend_each),
    Function("append", _append, 2, 2, list_kernel=_append_each),
    Function(
        "reverse", _reverse, 1, 1, list_kernel=mapped(itemgetter(slice(None, None, -1)), list)
    ),
    Function("sorted", _sorted, 1, 1, list_kernel=_sorted_each),
    _cutting("chunks", _chunks, overlap=False, whole=False),
    _cutting("chunks_exact", _chunks_exact, overlap=False, whole=True),
    _cutting("windows", _windows, overlap=True, whole=True),
    Function("int_range", _int_range, 1, 3),
    _set_function(set.union, 1),
    _set_function(set.intersection, 1),
    _set_function(set.difference, 2),
]
