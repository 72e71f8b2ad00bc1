"""PyMC and PyTensor, imported without their notices to one another.

They take seconds to import. So import this module only inside a function, or from a module that is
itself imported only when it is needed.
"""

from bayesits.sampling import compat

with compat.quiet():
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

__all__ = ["pm", "pt", "pytensor"]
