import numba.core.caching
import numpy as np
import pytest

from mcmckde.core.exp_log import exp2, log2
from mcmckde.core.jit import jit_nogil


def apply(inner, values):
    """Only compiled code can call these."""
    return list(map(numba.njit(lambda v: inner(v)), values))


def test_the_exponential_is_accurate_over_its_range(rng):
    t = np.append(rng.uniform(-790, 300, 2000), [0.0, -0.5, 0.5, -1.5])
    assert apply(exp2, t) == pytest.approx(2.0**t, rel=3e-14, abs=0)


def test_the_logarithm_is_accurate_over_its_range(rng):
    joins = np.nextafter([0.5**0.5, 1.0, 2**0.5], [[0], [9]]).ravel()
    x = np.concatenate([2 ** rng.uniform(-1019, 1023, 2000), rng.uniform(0.5, 2, 2000), joins, [1]])
    assert apply(log2, x) == pytest.approx(np.log2(x), rel=2e-15, abs=0)


def test_with_no_folder_to_cache_in_code_still_runs_and_that_is_said_once(monkeypatch, caplog):
    def refuse(*_, **__):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(numba.core.caching.tempfile, "TemporaryFile", refuse)
    assert [jit_nogil(double)(k) for k in (1, 2)] == [2, 4]
    assert caplog.text.count("NUMBA_CACHE_DIR") == 1
