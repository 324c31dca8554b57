"""A sweep over many drawn models is split between ``make test``, which is quick, and ``make test-long``."""

import math

import pytest

QUICK_SHARE = 0.2
"""Of the values of a test's parameter ``seed``, this share is quick."""


def up_to(full, quick=None):
    """Run a test for its full ``count`` among the long ones, and for a share of that among the quick."""
    return pytest.mark.parametrize(
        "count", [quick or int(QUICK_SHARE * full), pytest.param(full, marks=pytest.mark.long)]
    )


def batches(full, size, quick):
    """Run a test on each batch of ``seeds`` among the long ones, and on the ``quick`` ones otherwise."""
    long = (pytest.param(range(k, k + size), marks=pytest.mark.long, id=str(k)) for k in range(0, full, size))
    return pytest.mark.parametrize("seeds", [pytest.param(quick, id="few"), *long])


def mark_later_seeds(items):
    seeded, seeds = [], {}
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if isinstance(seed := given.get("seed"), int):
            seeded.append((item, seed))
            seeds.setdefault(item.function, set()).add(seed)
    for item, seed in seeded:
        own = sorted(seeds[item.function])
        is_swept = len(own) > 4 and seed - 1 in own  # a seed on its own was chosen, and stays quick
        if is_swept and own.index(seed) >= math.ceil(QUICK_SHARE * len(own)):
            item.add_marker(pytest.mark.long)
