import warnings

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import mcmckde as mk
from mcmckde.pymc_bridge.bandwidth.op import LeaveOutLoglik

MODES = [None, "NUMBA", "FAST_COMPILE"]


@pytest.fixture
def graph(rng):
    x, B = rng.normal(size=(60, 3)), pt.matrix("B")
    return x, B, 0.7 * LeaveOutLoglik()(x, np.ones(60), np.arange(60) + 1, np.zeros(60), B[None])[0]


@pytest.mark.parametrize("mode", MODES)
def test_the_gradient_agrees_with_finite_differences(rng, graph, mode):
    x, B, value = graph
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*object mode")
        warnings.simplefilter("error", FutureWarning)
        f = pytensor.function([B], [value, pt.grad(value, B)], mode=mode)
    at = 2 * np.eye(3) + np.tril(rng.normal(size=(3, 3))) / 2
    found, gradient = f(at)
    assert found == pytest.approx(0.7 * mk.loo_loglik(x, np.linalg.inv(at.T @ at)))
    for step in 1e-6 * np.eye(9).reshape(9, 3, 3):
        slope = (f(at + step)[0] - f(at - step)[0]) / 2e-6
        assert np.sum(gradient * step) * 1e6 == pytest.approx(slope, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("mode", MODES[:2])
def test_one_kernel_call_computes_only_what_the_graph_needs(graph, mode):
    _, B, value = graph

    def calls(outputs):
        nodes = pytensor.function([B], outputs, mode=mode).maker.fgraph.apply_nodes
        return [node.op.with_gradient for node in nodes if isinstance(node.op, LeaveOutLoglik)]

    assert calls([value, pt.grad(value, B)]) == [True]
    assert calls([value]) == [False]


def test_a_second_derivative_is_refused_rather_than_wrong(graph):
    _, B, value = graph
    with pytest.raises(pytensor.gradient.NullTypeGradError, match="Hessian"):
        pt.grad(pt.grad(value, B).sum(), B)
