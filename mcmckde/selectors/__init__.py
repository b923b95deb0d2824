"""Draws in, a bandwidth out. Internal.

Each method is a module with `bandwidth(draws, options) -> float` for one variable, or
`matrix(draws, options) -> H` for several, or both. `registry` gives them their public names.
"""
