"""How a sweep over many cases is shared between `make test` and `make test-all`."""

import pytest
from hypothesis import settings


def examples(count):
    """So many random examples in the whole suite, and the quick profile's share of them there."""
    share = settings().max_examples / settings.get_profile("seeded").max_examples
    return settings(max_examples=max(2, round(share * count)))


def slow_but(cases, *quick):
    """Parameters of a test, of which `make test` runs only those named."""
    return [own if own in quick else pytest.param(own, marks=pytest.mark.slow) for own in cases]
