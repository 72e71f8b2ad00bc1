"""Kalman's filter for drifting noise as an Op. Importing this module imports PyMC.

It runs under the Numba and the C backend. `kernels.drift.kalman` says what a system is.
"""

from collections.abc import Callable
from typing import Any

from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesits.kernels.drift import gradient, kalman
from bayesits.kernels.drift.kalman import SYSTEM
from bayesits.sampling.libraries import pt
from bayesits.sampling.logp_grad import jitted

# Copies have one layout, and so need one compiled kernel.


def _run(system: Any, columns: Any, colouring: Any) -> Any:
    return gradient.run(system.copy(), columns.copy(), colouring[0] > 0)


def _pullback(system: Any, columns: Any, colouring: Any, in_result: Any) -> Any:
    return gradient.pullback(system.copy(), columns.copy(), colouring[0] > 0, in_result.copy())


def _transposed(system: Any, columns: Any) -> Any:
    own = system.copy()
    return kalman.whiten_transposed(own, kalman.gains_of(own), columns.copy())


class KernelOp(Op):  # type: ignore[misc]
    """A kernel of a system, columns (n, k) and more, whose result has `wider` further columns."""

    __props__ = ("evaluate", "wider")

    def __init__(self, evaluate: Callable[..., Any], wider: int) -> None:
        self.evaluate, self.wider = evaluate, wider

    def make_node(self, *inputs: Any) -> Any:
        """The result is a matrix."""
        tensors = [pt.as_tensor_variable(each).astype("float64") for each in inputs]
        return Apply(self, tensors, [pt.dmatrix()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Evaluate it, under a backend other than Numba."""
        outputs[0][0] = self.evaluate(*inputs)

    def infer_shape(self, *graph_node_and_shapes: Any) -> list[Any]:
        """That of the columns, but wider."""
        rows, columns = graph_node_and_shapes[-1][1]
        return [(rows, columns + self.wider)]


class Filter(KernelOp):
    """`kernels.drift.gradient.run`."""

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        """Another kernel gives the gradients in the system and in the columns at once."""
        both = KernelOp(_pullback, SYSTEM)(*inputs, gradients[0])
        return _shaped_like(inputs, [both[:, :SYSTEM], both[:, SYSTEM:], pt.zeros_like(inputs[2])])

    L_op = pullback  # its name under PyMC 5


class Transposed(KernelOp):
    """`kernels.drift.kalman.whiten_transposed`."""

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        """Its result times a gradient is its input times that gradient whitened."""
        (system, columns), (given,) = inputs, gradients
        padded = pt.concatenate([columns, pt.zeros_like(columns[:, :1])], axis=1)
        in_system = KernelOp(_pullback, SYSTEM)(system, given, [0.0], padded)[:, :SYSTEM]
        return _shaped_like(inputs, [in_system, whitened(system, given)[0]])

    L_op = pullback  # its name under PyMC 5


def _shaped_like(inputs: Any, gradients: Any) -> list[Any]:
    each = zip(inputs, gradients, strict=True)
    return [pt.specify_shape(found, own.type.shape) for own, found in each]


def solved(system: Any, columns: Any) -> Any:
    """The inverse of the noise's covariance, times columns (n, k)."""
    return Transposed(_transposed, 0)(system, whitened(system, columns)[0])


def whitened(system: Any, columns: Any) -> tuple[Any, Any]:
    """The standardised innovations of columns (n, k), and the innovations' SDs (n,)."""
    found = Filter(_run, 1)(system, columns, [0.0])
    return found[:, :-1], found[:, -1]


def coloured(system: Any, shocks: Any) -> Any:
    """The series (n,) whose standardised innovations these are."""
    return Filter(_run, 1)(system, shocks[:, None], [1.0])[:, 0]


register_funcify_and_cache_key(KernelOp)(lambda op, *_, **__: jitted(op.evaluate))
