"""A PyMC model's density and variables at any point, without waiting for a compiler."""

import numpy as np
from scipy import optimize

QUICK = {"mode": "FAST_COMPILE"}


def jacobian(function, q):
    return np.array([(function(q + h) - function(q - h)) / 2e-6 for h in 1e-6 * np.eye(q.size)])


class Flat:
    """Functions of the sampler's position, as one vector."""

    def __init__(self, model, like=None):
        """`like` is another whose order of variables to keep, which `pm.do` does not."""
        point = model.initial_point()
        self.model, self.shapes = (
            model,
            like.shapes if like else {k: v.shape for k, v in point.items()},
        )
        self.start = np.concatenate([np.ravel(point[name]) for name in self.shapes])

    def place(self, name):
        """1 at the entries of one variable, and 0 elsewhere."""
        return np.concatenate([np.full(s, k == name).ravel() for k, s in self.shapes.items()])

    def function(self, outputs):
        outputs = self.model.replace_rvs_by_values(outputs)
        options = {"inputs": self.model.value_vars, "on_unused_input": "ignore", **QUICK}
        compiled = self.model.compile_fn(outputs, **options)
        ends = np.cumsum([int(np.prod(shape)) for shape in self.shapes.values()])[:-1]

        def at(q):
            parts = zip(self.shapes.items(), np.split(q, ends), strict=True)
            return compiled({name: part.reshape(shape) for (name, shape), part in parts})

        return at

    def variables(self, *names):
        return self.function([self.model[name] for name in names])


def solved(function, target, start):
    """The position at which a function has a value."""
    first = function(start)
    for share in (0.25, 0.5, 0.75, 1):  # in stages, so that no step leaves the support
        wanted = first + share * (target - first)
        found = optimize.root(lambda q, y=wanted: function(q) - y, start, options={"factor": 1})
        start = found.x
    assert np.abs(found.fun).max() < 1e-6
    return start
