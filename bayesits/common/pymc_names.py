"""The names in a model from `to_pymc()` that are not the user's, and the stamp that it carries."""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.inference import Inference

# No term can begin with these, since `variable_name` replaces a double colon.
RAW = "raw::"  # a variable that the sampler moves, from which the named terms follow
STAMP = "study::stamp"
EXTRA = "mean::extra"  # what `to_pymc(extra=...)` adds to the mean at each time
EXTRA_DIM = "mean::t"
OURS = (RAW, "study::", "mean::")


class Stamp(NamedTuple):
    """What a model was made from. It is `pm.Data`, so that it goes wherever the draws go."""

    data: int
    priors: int
    extra: int  # 0 for none; else it stands for the priors of the variables that `extra` made

    @classmethod
    def of(cls, inference: Inference, extra: Sequence[str] | None = None) -> "Stamp":
        """The stamp of the model that a study hands out, with any variables of `extra` in words."""
        names = [term.name for term in inference.pymc_terms]
        given = [part for pair in sorted(inference.given.items()) for part in pair]
        of_extra = 0 if extra is None else _digest(extra) | 1
        return cls(_digest([names, *inference.arrays]), _digest(given), of_extra)


def _digest(parts: Sequence[Any]) -> int:
    """31 bits, which `pm.Data` keeps. The last digits of arrays differ between machines."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            for column in np.atleast_2d(np.nan_to_num(part.astype(float)).T):
                size = np.abs(column).max(initial=0) or 1
                digest.update(f"{size:.7e}".encode())
                digest.update(np.round(column / size * 2**30).astype("<i8").tobytes())
        else:
            digest.update(repr(part).encode())
    return int.from_bytes(digest.digest()[:4]) >> 1
