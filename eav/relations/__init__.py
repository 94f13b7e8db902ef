"""Keyed relations of any width, and their indices."""
