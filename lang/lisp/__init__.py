"""The Lisp notation: s-expressions to the rule IR, and the Hy macros.

Text (`reader`) and Hy models (`models`) both become the tree of `syntax`, which `terms`, `clauses`
and `sections` lower. Nothing that a query given as text needs imports Hy.
"""
