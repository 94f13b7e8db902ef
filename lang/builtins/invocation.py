"""What a fixed rule is given to work on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from eav.store.lexicon import Lexicon
from eav.values.columns import Columns
from lang.ir import FixedCall
from lang.watch import Watch


class Invocation(NamedTuple):
    """One use of a fixed rule. Each input is a set of rows, in no order, as columns of words."""

    call: FixedCall
    inputs: list[Columns]
    params: Mapping[str, object]
    lexicon: Lexicon
    watch: Watch
