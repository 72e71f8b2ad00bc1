"""The kernels' work for a single analysis, in NumPy, so that it waits for no compiler.

Compiling the kernels of a fit takes a hundred times as long as the fit. So these modules do the
same arithmetic on whole arrays, and hand over to the kernels only where the data are large. The
choice rests on sizes alone, never on what has been compiled, so a seed always gives the same
numbers. Simulations call the kernels directly. `tests/kernels/test_single.py` holds the two
together.
"""

from typing import cast

from bayesits.kernels.jit import Floats, Function

MOST_ROWS, MOST_COLUMNS = 1000, 16


def is_small(x: Floats) -> bool:
    """Whether NumPy fits these regressors (n, p) in less time than compiling would take."""
    return x.shape[0] <= MOST_ROWS and x.shape[1] <= MOST_COLUMNS


def uncompiled(kernel: Function) -> Function:
    """A kernel as plain Python. It suits one that is brief, and calls no other kernel."""
    return cast(Function, getattr(kernel, "py_func", kernel))
