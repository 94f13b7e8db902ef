"""Search indices on stored relations: by vector, by words and by near-duplicates.

A notation lowers a search to ordinary atoms (`atoms`), which call an index (`searching`). Every
index keeps all its state in runs, so it commits, rolls back and is copied with its relation.
"""
