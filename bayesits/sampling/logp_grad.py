"""A log density that a kernel computes with its gradient, as an Op. This imports PyTensor."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesits.kernels.cache import fingerprint


class LogpGradOp(Op):  # type: ignore[misc]
    """`evaluate(position, *fixed)`, which Numba can compile, gives a value and its gradient."""

    __props__ = ("evaluate",)

    def __init__(self, evaluate: Callable[..., Any]) -> None:
        self.evaluate = evaluate

    def make_node(self, *inputs: Any) -> Any:
        """The gradient has the position's dims."""
        tensors = list(map(pt.as_tensor_variable, inputs))
        return Apply(self, tensors, [pt.dscalar(), pt.tensor(shape=(None,) * tensors[0].ndim)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Evaluate it, under a backend other than Numba."""
        outputs[0][0], outputs[1][0] = self.evaluate(*inputs)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        """Only the value has a gradient, and only in the position."""
        return [[index == 0, False] for index in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        """That gradient is the second output."""
        return [gradients[0] * outputs[1], *(DisconnectedType()() for _ in inputs[1:])]

    L_op = pullback  # its name under PyMC 5


@cache
def jitted(evaluate: Callable[..., Any]) -> tuple[Any, str]:
    """A function for Numba to compile, with the key under which PyTensor keeps it on disk.

    The key changes with any of the function's source.
    """
    key = f"{evaluate.__qualname__}{fingerprint(inspect.getfile(evaluate))}"
    return numba.njit(evaluate, no_cpython_wrapper=True, no_cfunc_wrapper=True), key


register_funcify_and_cache_key(LogpGradOp)(lambda op, *_, **__: jitted(op.evaluate))
