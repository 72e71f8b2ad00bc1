"""The shapes of many texts. Whether a text is a number or a date seldom depends on its digits.

So a long column needs only a few texts to be examined, and its digits can be read as arrays.
"""

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from bayesits.kernels.jit import Bools, Ints

MOST_DIGITS = 6  # that `Shapes.runs` reads of one run
_ZERO, _RUN = ord("0"), re.compile(rb"[0-9]+")


class Shapes:
    """Texts, grouped by what is left when their digits are blanked out.

    In a shape, a run of digits is all 0, but for a first digit that is not 0, which is 1.

    Examples
    --------
    >>> shapes = Shapes(["3.75", "0.25", "9.10"])
    >>> shapes.distinct, shapes.places.tolist()
    (['1.10', '0.10'], [0, 1, 0])
    """

    def __init__(self, texts: Sequence[str]) -> None:
        joined = "\0".join(texts)
        if joined.count("\0") >= len(texts):  # a text holds the separator itself
            joined = "\0".join(text.replace("\0", "\1") for text in texts)
        own = np.frombuffer(f"\0{joined}".encode(errors="surrogatepass"), np.uint8)
        digits = own - np.uint8(_ZERO)
        is_digit = digits < 10
        digits *= is_digit
        leading = (digits[1:] > 0) & ~is_digit[:-1]
        blanked = ((own - digits)[1:] + leading).tobytes().decode(errors="surrogatepass")
        each = blanked.split("\0") if texts else []
        self.texts, self._digits, self._each = texts, digits[1:], each
        self.distinct: list[str] = list(dict.fromkeys(each))  # in the order of their first texts

    @cached_property
    def places(self) -> Ints:
        """The position of each text's shape in `distinct`."""
        if len(self.distinct) == 1:
            return np.zeros(len(self.texts), np.int64)
        place = {shape: i for i, shape in enumerate(self.distinct)}
        return np.fromiter(map(place.__getitem__, self._each), np.int64, len(self._each))

    def where(self, test: Callable[[str], object]) -> Bools:
        """Which texts have a shape that passes a test."""
        passed = np.array([bool(test(shape)) for shape in self.distinct], bool)
        return passed[self.places] if passed.any() else np.zeros(len(self.texts), bool)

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
        starts = np.cumsum(sizes) - sizes
        values = np.zeros((count, len(self.texts)), np.int64)
        for run in np.flatnonzero(spans[1].any(axis=1)):
            firsts, widths = spans[:, run]
            start = starts + firsts[self.places]
            for k in range(min(widths.max(), MOST_DIGITS)):
                longer = 10 * values[run] + self._digits.take(start + k, mode="clip")
                goes_on = True if k < widths.min() else (k < widths)[self.places]
                np.copyto(values[run], longer, where=goes_on)
        return values, spans[1]
