"""Many texts as stretches of one run of bytes, so that only the distinct ones become strings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesits.kernels.jit import Ints

WORD = 8  # bytes that are compared as one number
MOST_WORDS = 16  # texts are compared as strings if one is longer
_PADDING = bytes(WORD * MOST_WORDS)  # so that no word runs past the end
_FIRST_BYTES = np.array([256**size - 1 for size in range(WORD + 1)], "<u8")  # masks of a word
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio


class Spans(NamedTuple):
    """Texts in UTF-8, none of which has the character 0 or 1."""

    content: bytes  # padded
    starts: Ints
    sizes: Ints

    @classmethod
    def within(cls, content: bytes, starts: Ints, ends: Ints) -> "Spans":
        """The texts from each start up to its end."""
        return cls(content + _PADDING, starts, ends - starts)

    @classmethod
    def ended(cls, content: bytes) -> "Spans":
        """The texts of what `joined` gives."""
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == 1)
        return cls.within(content, np.r_[0, ends + 1][:-1], ends)

    def take(self, which: Ints | slice) -> "Spans":
        """Some of the texts."""
        return Spans(self.content, self.starts[which], self.sizes[which])

    def texts(self) -> list[str]:
        """Each as a string."""
        spans = zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return [self.content[a : a + size].decode(errors="surrogatepass") for a, size in spans]

    def distinct(self) -> tuple[list[str], Ints]:
        """The distinct texts in the order in which they first occur, and which one each is."""
        longest = int(self.sizes.max(initial=1))
        if self.sizes.size and longest <= WORD * MOST_WORDS:
            words = [self._word(skipped) for skipped in range(0, longest, WORD)]
            mixed = words[0]
            for word in words[1:]:
                mixed = (mixed ^ (mixed >> np.uint64(29))) * _MIXER + word
            places, found = pd.factorize(mixed)
            examples = np.empty(found.size, np.int64)
            examples[places] = np.arange(places.size)
            kept = [word[examples] for word in words]
            # Two different texts can mix to one number, however seldom.
            if all((own[places] == word).all() for own, word in zip(kept, words, strict=True)):
                return _spelled(kept, longest), places
        places, found = pd.factorize(np.array(self.texts(), object))
        return found.tolist(), places

    def _word(self, skipped: int) -> np.ndarray:
        """Each text's next bytes as a number, with 0 for those past its end."""
        everywhere = np.ndarray(len(self.content) - WORD + 1, "<u8", self.content, strides=(1,))
        mask = _FIRST_BYTES.take(self.sizes - skipped, mode="clip")
        return everywhere[self.starts + skipped] & mask


def joined(texts: Sequence[str]) -> bytes:
    """Texts in UTF-8, each ended by the character 1. Any 0 or 1 of their own becomes a 2."""
    whole = "\1".join(texts)
    if "\0" in whole or whole.count("\1") >= len(texts):
        whole = "\1".join(text.replace("\0", "\2").replace("\1", "\2") for text in texts)
    return whole.encode(errors="surrogatepass") + b"\1" if texts else b""


def _spelled(words: Sequence[np.ndarray], longest: int) -> list[str]:
    """The texts that these words make."""
    table = np.ones((words[0].size, longest + 1), np.uint8)
    table[:, :longest] = np.stack(words, axis=1).astype("<u8").view(np.uint8)[:, :longest]
    return table[table != 0][:-1].tobytes().decode(errors="surrogatepass").split("\1")
