"""A first-order linear recursion as an Op. Importing this module imports PyMC.

Written as a scan it would run many times slower under the C backend, and unrolled it would take
minutes to compile under Numba. For JAX, it is turned into a scan.
"""

from typing import Any

from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from bayesits.kernels.series import recursion as kernel
from bayesits.sampling.libraries import pt, pytensor
from bayesits.sampling.logp_grad import jitted


def _evaluate(carried: Any, added: Any) -> Any:
    return kernel.recursion(carried.copy(), added.copy())  # one layout, so one compiled kernel


class Recursion(Op):  # type: ignore[misc]
    """x_t = carried_t * x_(t-1) + added_t, for two vectors, from x_0 = added_0."""

    __props__ = ()
    gufunc_signature = "(n),(n)->(n)"

    def make_node(self, carried: Any, added: Any) -> Any:
        """The result has the shape of what is added."""
        vectors = [pt.as_tensor_variable(each).astype("float64") for each in (carried, added)]
        return Apply(self, vectors, [vectors[1].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        """Evaluate it, under a backend other than Numba."""
        outputs[0][0] = _evaluate(*inputs)

    def infer_shape(self, *graph_node_and_shapes: Any) -> list[Any]:
        """That of what is added."""
        return [graph_node_and_shapes[-1][1]]

    def pullback(self, inputs: Any, outputs: Any, gradients: Any) -> list[Any]:
        """The gradient runs the same recursion backwards."""
        in_added = backwards(pt.roll(inputs[0], -1), gradients[0])
        return [in_added * delayed(outputs[0]), in_added]

    L_op = pullback  # its name under PyMC 5


forwards = Recursion()


def backwards(carried: Any, added: Any) -> Any:
    """x_t = carried_t * x_(t+1) + added_t, from the last entry back."""
    return forwards(carried[::-1], added[::-1])[::-1]


def delayed(values: Any) -> Any:
    """A vector one step later, with 0 first."""
    return pt.concatenate([pt.zeros(1, values.dtype), values[:-1]])


@node_rewriter([Recursion])  # type: ignore[untyped-decorator,misc]
def _as_scan(graph: Any, node: Any) -> list[Any]:
    found = pytensor.scan(
        lambda carried, added, last: carried * last + added,
        sequences=node.inputs,
        outputs_info=[pt.zeros((), "float64")],
        return_updates=False,
    )
    return [pt.specify_shape(found, node.outputs[0].type.shape)]


register_funcify_and_cache_key(Recursion)(lambda op, *_, **__: jitted(_evaluate))
pytensor.compile.optdb.register("bayesits_recursion", in2out(_as_scan), "jax", position=0.5)
