"""A change of units, baseline, origin, names or order changes a fit only as it should."""

import pytest

from tests.infer.invariance import PAIRS, disagreement


@pytest.mark.parametrize(("name", "change"), PAIRS)
def test_a_change_of_frame(name, change):
    assert disagreement(name, change, seed=PAIRS.index((name, change))) < 0.01
