"""The first-order linear recursion, behind the PyTensor Op of the same name."""

import numpy as np

from bayesits.kernels.jit import Floats, kernel


@kernel
def recursion(carried: Floats, added: Floats) -> Floats:
    """x (n,) where x_t = carried_t * x_(t-1) + added_t, from x_0 = added_0."""
    x, last = np.empty(added.size), 0.0
    for t in range(added.size):
        x[t] = last = carried[t] * last + added[t]
    return x
