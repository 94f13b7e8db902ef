"""The data model: types, their total order, 64-bit words and time."""
