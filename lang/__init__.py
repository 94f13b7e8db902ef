"""The query layer: the rule IR, its planner and engine, and the Lisp notation."""
