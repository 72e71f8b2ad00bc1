"""The shapes of many texts. Whether a text is a number or a date seldom depends on its digits.

So a long column needs only a few texts to be examined, and its digits can be read as arrays.
"""

import re
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesits.kernels.jit import Bools, Ints
from bayesits.tables.spans import Spans, joined

MOST_DIGITS = 6  # that `Shapes.runs` reads of one run
_ZERO, _RUN = np.uint8(ord("0")), re.compile(rb"[0-9]+")


class Shapes(NamedTuple):
    """Texts, grouped by what is left when their digits are blanked out.

    In a shape, a run of digits is all 0, but for a first digit that is not 0, which is 1.

    Examples
    --------
    >>> shapes = Shapes.of(["3.75", "0.25", "9.10"])
    >>> shapes.distinct, shapes.places.tolist()
    (['1.10', '0.10'], [0, 1, 0])
    """

    texts: list[str]
    distinct: list[str]  # the shapes, in the order of their first texts
    places: Ints  # which of them each text has

    @classmethod
    def of(cls, texts: list[str]) -> "Shapes":
        """Find them."""
        codes = np.frombuffer(joined(texts), np.uint8)
        digits = codes - _ZERO
        is_digit = digits < 10
        digits *= is_digit
        leading = digits > 0
        leading[1:] &= ~is_digit[:-1]
        digits -= leading
        return cls(texts, *Spans.ended((codes - digits).tobytes()).distinct())

    def where(self, test: Callable[[str], object]) -> Bools:
        """Which texts have a shape that passes a test."""
        return np.array([bool(test(shape)) for shape in self.distinct], bool)[self.places]

    def only(self, kept: Bools) -> "Shapes":
        """Those of some of the texts."""
        places, left = pd.factorize(self.places[kept])
        texts = list(compress(self.texts, kept.tolist()))
        return Shapes(texts, [self.distinct[place] for place in left.tolist()], places)

    def runs(self, count: int) -> tuple[Ints, Ints]:
        """Each text's first runs of digits as numbers (count, text); and their widths by shape.

        Both are 0 where there are fewer runs.
        """
        encoded = [shape.encode(errors="surrogatepass") for shape in self.distinct]
        spans = np.zeros((2, count, len(encoded)), np.int64)
        for place, shape in enumerate(encoded):
            for run, found in zip(range(count), _RUN.finditer(shape), strict=False):
                spans[:, run, place] = found.start(), len(found[0])
        sizes = np.array([len(shape) + 1 for shape in encoded], np.int64)[self.places]
        starts, digits = (
            np.cumsum(sizes) - sizes,
            np.frombuffer(joined(self.texts), np.uint8) - _ZERO,
        )
        values = np.zeros((count, len(self.texts)), np.int64)
        for run in np.flatnonzero(spans[1].any(axis=1)).tolist():
            firsts, widths = spans[:, run]
            start = starts + firsts[self.places]
            for k in range(min(widths.max(), MOST_DIGITS)):
                longer = 10 * values[run] + digits.take(start + k, mode="clip")
                goes_on = True if k < widths.min() else (k < widths)[self.places]
                np.copyto(values[run], longer, where=goes_on)
        return values, spans[1]
