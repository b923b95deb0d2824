"""Draws in, a bandwidth out.

Each family of methods is a module that ends with `SELECTORS`, its `Selector`s by the names that
`method=` and `bw=` take. To add one, copy `rules_of_thumb.py`, list it in `registry.FAMILIES`, and
give it a row in docs/methods.md.
"""
