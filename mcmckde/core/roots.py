"""The root of a function of one number."""

from collections.abc import Callable


def find_root(
    function: Callable[[float], float], lower: float, upper: float, tolerance: float
) -> float:
    """By Brent's method, between two points at which the function's signs differ."""
    from scipy.optimize import brentq

    # SciPy puts its first argument in a reference cycle. Passed there, the function would keep its
    # draws in memory until the garbage collector ran.
    return float(brentq(lambda x, f: f(x), lower, upper, (function,), xtol=tolerance))
