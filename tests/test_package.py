import inspect
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest

import mcmckde as mk


def test_importing_and_summarising_load_no_heavy_library():
    code = (
        "import sys, numpy, mcmckde;"
        "mcmckde.summary(numpy.random.default_rng(0).normal(size=(4, 200)));"
        "print(*{'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("name", mk.__all__)
def test_public_names_are_documented_and_options_are_keyword_only(name):
    public = getattr(mk, name)
    assert public.__doc__
    if inspect.isfunction(public):
        kinds = [p.kind for p in inspect.signature(public).parameters.values()]
        assert kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD) <= 2


def test_errors_and_warnings_are_of_the_standard_kinds():
    assert issubclass(mk.InputError, ValueError)
    assert issubclass(mk.DrawsWarning, UserWarning)


def test_doubts_are_said_once_and_point_at_the_callers_line(z):
    z[0, 0] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mk.summary({"a": z, "b": z})
    assert [str(w.message) for w in caught] == ["a, b: 1 draw that is not finite was dropped."]
    assert caught[0].filename == __file__


def test_results_survive_pickling(rng):
    x = rng.normal(size=(4, 300, 2))
    f, g, fit = mk.kde(x[..., 0]), mk.joint(x), mk.mckl(x, log_prior=0)
    f2, g2, fit2 = pickle.loads(pickle.dumps((f, g, fit)))
    assert (f2.pdf(0.3), f2.se(0.3)) == (f.pdf(0.3), f.se(0.3))
    assert g2.pdf([0.3, 0.1]) == g.pdf([0.3, 0.1])
    assert fit2.loglik([0.3, 0.1]) == fit.loglik([0.3, 0.1])
