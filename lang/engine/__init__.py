"""Runs plans: joins, fixpoints and aggregation, on tuples or on numpy columns."""
