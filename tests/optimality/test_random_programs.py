"""No plain value refutes a certificate, on random programs with kinks in awkward places."""

from collections import Counter

import numpy as np
import pytest

from comparisons.refutation import is_refuted, trial

CENTRE = np.array([0.5, 0.5, 0.5])


def values(term, limit=lambda y, z: y - 1):
    def outputs(U):
        x, y, z = (U - CENTRE).T
        return np.column_stack([term(y, z) + x, term(y, z) - x, limit(y, z)])

    return outputs


@pytest.mark.parametrize(
    ("outputs", "improvable"),
    [
        (values(lambda y, z: 0.01 * y + z**2), True),
        (values(lambda y, z: 1000 * abs(y - z) - abs(y + z)), True),
        (values(lambda y, z: abs(y) + abs(z) - 3 * np.minimum(y, z).clip(0)), True),
        (values(lambda y, z: z - y, lambda y, z: y), True),
        (values(lambda y, z: z**2 - y, lambda y, z: y), False),
        (values(lambda y, z: abs(y) + 1000 * abs(z)), False),
        (values(lambda y, z: y**2 - z**2), False),
    ],
)
def test_the_search_refutes_exactly_the_points_with_a_slope_to_spare(outputs, improvable):
    assert is_refuted(outputs, CENTRE) == improvable


def test_no_certificate_is_refuted():
    total = Counter()
    for seed in range(48):
        counts = trial(seed, batch_size=100)  # The model certifies nothing, so it can be brief.
        assert counts["minimize", "refuted"] == counts["certify", "refuted"] == 0, seed
        total += counts
    # Withholding them all would be no cure.
    assert total["minimize", "certified"] > 0.4 * total["minimize", "points"]
    assert total["certify", "certified"] > 0
