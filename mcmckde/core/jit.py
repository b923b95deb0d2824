"""How this package compiles: its decorators, and an exponential and a logarithm that vectorise."""

import logging
import math
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
# Nothing here is `parallel=True`: Numba's thread pools crash PyMC's forked workers and nutpie.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


def jit_nogil(function: Function) -> Function:
    """Compile with Numba on first use. While it runs, so can other threads."""
    return _cached(function, nogil=True)


def jit(function: Function) -> Function:
    """Compile, but keep the interpreter's lock: for calls too short to repay releasing it."""
    return _cached(function, nogil=False)


def _cached(function: Function, nogil: bool) -> Function:
    """Cached on disk, if any cache folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    except RuntimeError:
        _say_uncached()
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))


@cache
def _say_uncached() -> None:
    """Logged, since a warning could be set to raise, and the package works all the same."""
    logging.getLogger("mcmckde").warning(
        "mcmckde has nowhere to keep its compiled code, so every run will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


@jit
def aligned_zeros(size: int) -> Any:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    store = np.zeros(size + 8)
    first = (-np.int64(store.ctypes.data) % 64) // 8
    return store[first : first + size]


LOG2_E = math.log2(math.e)

# `exp2` never returns less than 2 ** EXP2_FLOOR, so that its products with weights stay clear of
# the subnormal numbers, on which processors are slow.
EXP2_FLOOR = -800.0

_SERIES = np.polynomial.Chebyshev.interpolate(np.exp2, 9, domain=[-0.5, 0.5])
_C = tuple(_SERIES.convert(kind=np.polynomial.Polynomial).coef)


@intrinsic
def _power_of_two(_context: Any, exponent: Any) -> tuple[Any, Any]:
    """2 ** k for a whole-number float k, by writing k into the exponent bits."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real, whole = (context.get_value_type(t) for t in (numba.float64, numba.int64))
        # Adding 2 ** 52 leaves the biased exponent in the lowest bits of the mantissa.
        bits = builder.bitcast(builder.fadd(arguments[0], real(2.0**52 + 1023)), whole)
        return builder.bitcast(builder.shl(bits, whole(52)), real)

    return numba.float64(numba.float64), generate


@numba.njit(fastmath={"contract"})
def exp2(t: float) -> float:
    """2 ** t for t < 1000, to a relative 3e-14, with no branch or call.

    Numba leaves `np.exp` scalar unless Intel's SVML is present, which costs a factor of ten.
    """
    t = t if t > EXP2_FLOOR else EXP2_FLOOR
    k = np.rint(t)
    r = t - k
    r2 = r * r
    even = (((_C[8] * r2 + _C[6]) * r2 + _C[4]) * r2 + _C[2]) * r2 + _C[0]
    odd = (((_C[9] * r2 + _C[7]) * r2 + _C[5]) * r2 + _C[3]) * r2 + _C[1]
    return (odd * r + even) * _power_of_two(k)  # type: ignore[call-arg]


@intrinsic
def _exponent_and_rest(_context: Any, number: Any) -> tuple[Any, Any]:
    """k and m with number = 2 ** k m, and m between the roots of a half and of two."""
    pair = numba.types.UniTuple(numba.float64, 2)
    lowest, large = (int(v) for v in np.array([0.5**0.5, 2.0**52]).view(np.int64))

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        real, whole = (context.get_value_type(t) for t in (numba.float64, numba.int64))
        bits = builder.add(builder.bitcast(arguments[0], whole), whole((1023 << 52) - lowest))
        rest = builder.add(builder.and_(bits, whole(2**52 - 1)), whole(lowest))
        # Read as the lowest bits of 2 ** 52, since AVX2 cannot convert whole numbers of this size.
        biased = builder.bitcast(builder.or_(builder.lshr(bits, whole(52)), whole(large)), real)
        k = builder.fsub(biased, real(2.0**52 + 1023))
        return context.make_tuple(builder, pair, [k, builder.bitcast(rest, real)])

    return pair(numba.float64), generate


_L = tuple(2 * LOG2_E / power for power in range(1, 19, 2))


@numba.njit(fastmath={"contract"}, error_model="numpy")
def log2(x: float) -> float:
    """For finite x above 1e-307, to a relative 2e-15, by the series of artanh."""
    k, m = _exponent_and_rest(x)  # type: ignore[call-arg]
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    even = (((_L[8] * s4 + _L[6]) * s4 + _L[4]) * s4 + _L[2]) * s4 + _L[0]
    odd = ((_L[7] * s4 + _L[5]) * s4 + _L[3]) * s4 + _L[1]
    return (odd * s2 + even) * s + k
