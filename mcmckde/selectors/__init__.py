"""Draws in, a bandwidth out.

Each family of methods is a module that ends with `SELECTORS`, its `Selector`s by the names that
`method=` and `bw=` take. To add one, copy `biased_cv.py` and list it in `registry.FAMILIES`.
"""
