"""The command that measures mechanisms still reaches what it names."""

from pkgutil import resolve_name

import pytest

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


def test_a_constant_is_replaced_where_it_was_imported():
    with replaced({"evolution.variation.FINEST_MUTATION": 0.77}):
        assert populations.FINEST_MUTATION == 0.77
    assert populations.FINEST_MUTATION == variation.FINEST_MUTATION != 0.77
