"""Benchmarks: eavdb and its peers on the same seeded data, with their answers compared."""
