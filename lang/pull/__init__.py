"""Pull: entities as nested dicts, in the shape of a pattern."""

from lang.pull.build import pull, pull_one
from lang.pull.pattern import Pattern, compile_pattern

__all__ = ["Pattern", "compile_pattern", "pull", "pull_one"]
