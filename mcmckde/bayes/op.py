"""The leave-one-out likelihood as a PyTensor Op."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.tensor.rewriting.basic import register_specialize

from mcmckde.numerics.leave_out import loglik


class LeaveOutLoglik(Op):
    """(points, weights, after, B) -> (log-likelihood, its gradient in lower-triangular B).

    The gradient is an output, so one kernel call serves both logp and dlogp. Where a graph does
    not use it, a rewrite swaps in the Op that does not compute it.
    """

    __props__ = ("with_gradient",)

    def __init__(self, with_gradient: bool = True) -> None:
        self.with_gradient = with_gradient

    def make_node(self, points: Any, weights: Any, after: Any, whitener: Any) -> Apply:
        given = zip((points, weights, after, whitener), ("f8", "f8", "i8", "f8"), strict=True)
        inputs = [pt.cast(pt.as_tensor_variable(x), np.dtype(kind).name) for x, kind in given]
        return Apply(self, inputs, [pt.dscalar(), inputs[-1].type()])

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        points, weights, after, whitener = (array.copy() for array in inputs)
        value, outputs[1][0] = loglik(points, weights, after, whitener, self.with_gradient)
        outputs[0][0] = np.asarray(value)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        slopes = [grad_not_implemented(self, k, inputs[k]) for k in (0, 1)]
        slopes.append(grad_undefined(self, 2, inputs[2]))
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [*slopes, grad_not_implemented(self, 3, inputs[3], "There is no Hessian.")]
        gradient = outputs[1] if self.with_gradient else LeaveOutLoglik()(*inputs)[1]
        return [*slopes, cotangents[0] * gradient]

    # PyTensor 2 calls the one and PyTensor 3 the other.
    L_op = pullback


@register_specialize
@node_rewriter([LeaveOutLoglik])
def _drop_unused_gradient(graph: Any, node: Apply) -> Any:
    if node.op.with_gradient and not graph.clients[node.outputs[1]]:
        return LeaveOutLoglik(with_gradient=False)(*node.inputs)
    return None


# Not cached by PyTensor, whose key would not change when the kernel does; the kernel is by Numba.
@numba_funcify.register(LeaveOutLoglik)
def _numba_loglik(op: LeaveOutLoglik, **_: Any) -> Callable[..., Any]:
    with_gradient = op.with_gradient

    @numba.njit
    def native(points: Any, weights: Any, after: Any, whitener: Any) -> Any:
        # Copies have one layout whatever the graph hands over, so the kernel compiles once.
        value, gradient = loglik(
            points.copy(), weights.copy(), after.copy(), whitener.copy(), bool(with_gradient)
        )
        return np.array(value), gradient

    return native
