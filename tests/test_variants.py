"""The commands that measure mechanisms and constants still reach what they name."""

from pkgutil import resolve_name

import pytest

from comparisons import constants
from comparisons.ablation import CHANGES
from comparisons.variants import replaced
from pymoo_hnpf.evolution import populations, variation


@pytest.mark.parametrize("label", CHANGES)
def test_a_mechanism_is_switched_off_and_on_again(label):
    def values():
        return [id(resolve_name(f"pymoo_hnpf.{path}")) for path in CHANGES[label]]

    before = values()
    with replaced(CHANGES[label]):
        assert values() == list(map(id, CHANGES[label].values())) != before
    assert values() == before


def test_a_constant_is_replaced_where_it_was_imported_and_where_it_is_a_default():
    with replaced({"evolution.variation.FINEST_MUTATION": 0.77}):
        assert populations.FINEST_MUTATION == 0.77 and 0.77 in variation.varied.__defaults__
    assert 0.77 not in variation.varied.__defaults__


def test_scaling_keeps_a_share_under_one_and_a_factor_over_one():
    doubled, halved = ([constants.scaled(v, by) for v in (0.8, 1.2, 5, 3.0)] for by in (2, 0.5))
    assert doubled == pytest.approx([8 / 9, 1.4, 10, 6])
    assert halved == pytest.approx([2 / 3, 1.1, 2, 1.5])
