"""How this package compiles: its decorators, and an exponential that vectorises."""

import math
from collections.abc import Callable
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


def compiled(function: Function) -> Function:
    """Compile with Numba on first use. While it runs, so can other threads."""
    return _cached(function, nogil=True)


def brief(function: Function) -> Function:
    """`compiled`, for what takes less time than handing the interpreter to another thread would."""
    return _cached(function, nogil=False)


def _cached(function: Function, nogil: bool) -> Function:
    """Cached on disk, if any cache folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=nogil, **_OPTIONS)(function))


@brief
def aligned(size: int) -> Any:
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
