"""Storage: an ordered key-value map, and the dictionary and sorted runs kept in it."""
