"""How this package compiles: its decorators, and an exponential and a logarithm that vectorise."""

import gc
import logging
import math
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. Infinities and NaN keep their meaning.
# Nothing here is `parallel=True`: Numba's thread pools crash PyMC's forked workers and nutpie.
_OPTIONS: dict[str, Any] = {
    "no_cfunc_wrapper": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}


# Compiling is most of a first call's time. It goes by the number of statements, and a function is
# optimised again within each of its callers. So the loops that every first call needs take their
# arrays from Python, which spares them Numba's memory management, and call only leaves.
_NO_ALLOCATION = {"_nrt": False}


def jit_nogil(function: Function) -> Function:
    """Compile with Numba on first use. While it runs, so can other threads."""
    return _cached(function, nogil=True)


def jit(function: Function) -> Function:
    """Compile, but keep the interpreter's lock: for calls too short to repay releasing it."""
    return _cached(function, nogil=False)


def jit_in_place(function: Function) -> Function:
    """As `jit_nogil`, for a function that makes no array and returns none."""
    return _cached(function, nogil=True, **_NO_ALLOCATION)


def jit_short(function: Function) -> Function:
    """As `jit`, for a function that makes no array and returns none."""
    return _cached(function, nogil=False, **_NO_ALLOCATION)


def jit_inner(function: Function, **options: Any) -> Function:
    """For a function that only compiled code calls, and that makes no array and returns none.

    It gets no entry from Python, and one version whatever constants it is called with.
    """
    options = _OPTIONS | _NO_ALLOCATION | {"no_cpython_wrapper": True} | options
    compiled = numba.njit(**options)(function)
    template = compiled.get_call_template
    compiled.get_call_template = lambda types, named: template(
        tuple(map(numba.types.unliteral, types)), named
    )
    return cast(Function, _Inner(compiled))


class _Inner:
    """Numba takes this for the compiled function. Python, which would crash on calling that, runs
    the function as it is written."""

    def __init__(self, compiled: Any) -> None:
        self._compiled, self._numba_type_ = compiled, numba.typeof(compiled)

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled.py_func(*arguments)


def _cached(function: Function, **options: Any) -> Function:
    """Cached on disk, if any cache folder can be written."""
    try:
        return cast(Function, numba.njit(cache=True, **options, **_OPTIONS)(function))
    except RuntimeError:
        _say_uncached()
        return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a function that compiled code calls through a pointer."""
    try:
        return numba.cfunc(signature, cache=True)(function)
    except RuntimeError:
        _say_uncached()
        return numba.cfunc(signature)(function)


class _Compiling(event.Listener):
    """While one of our functions compiles: say so on a terminal, and pause the garbage collector,
    which would spend a tenth of the time on objects that are all still in use."""

    def __init__(self) -> None:
        self._depth, self._collects = 0, False

    def on_start(self, found: Any) -> None:
        if _is_ours(found):
            if not self._depth:
                self._collects = gc.isenabled()
                gc.disable()
                _say_compiling()
            self._depth += 1

    def on_end(self, found: Any) -> None:
        if _is_ours(found):
            self._depth -= 1
            if not self._depth and self._collects:
                gc.enable()


def _is_ours(found: Any) -> bool:
    return str(found.data["dispatcher"].py_func.__module__).startswith("mcmckde.")


event.register("numba:compile", _Compiling())


@cache
def _say_compiling() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("mcmckde is compiling for this machine; later runs will not wait.", file=sys.stderr)


@cache
def _say_uncached() -> None:
    """Logged, since a warning could be set to raise, and the package works all the same."""
    logging.getLogger("mcmckde").warning(
        "mcmckde has nowhere to keep its compiled code, so every run will compile it again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


@register_jitable
def aligned_zeros(size: int) -> Any:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    store = np.zeros(size + 8)
    first = (-np.int64(store.ctypes.data) % 64) // 8
    return store[first : first + size]


@intrinsic
def vectorise_fully(_context: Any) -> tuple[Any, Any]:
    """Promise that no array which the calling function writes overlaps another of its arguments,
    which spares every loop a test and a scalar copy. Also let the loops use AVX-512 in full: left
    alone, LLVM stops at 256 bits on Intel's processors."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        for argument in builder.function.args:
            if argument.type.is_pointer:
                argument.add_attribute("noalias")
        # llvmlite's own `add` knows no attributes that have values.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.none(), generate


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


@partial(jit_inner, fastmath={"contract"})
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


@partial(jit_inner, fastmath={"contract"})
def log2(x: float) -> float:
    """For finite x above 1e-307, to a relative 2e-15, by the series of artanh."""
    k, m = _exponent_and_rest(x)  # type: ignore[call-arg]
    s = (m - 1) / (m + 1)
    s2 = s * s
    s4 = s2 * s2
    even = (((_L[8] * s4 + _L[6]) * s4 + _L[4]) * s4 + _L[2]) * s4 + _L[0]
    odd = ((_L[7] * s4 + _L[5]) * s4 + _L[3]) * s4 + _L[1]
    return (odd * s2 + even) * s + k
