from dataclasses import replace

import numpy as np
import pytest
from helpers import Made

from pymoo_hnpf.evaluation.gateway import Gateway
from pymoo_hnpf.front.points import Front
from pymoo_hnpf.search.ledger import Account, Ledger


def line(shift=0.0, count=11):
    t = np.linspace(0, 1, count)
    return Front.of_sample(Gateway(Made()), np.outer(t, [1, 1, 1]), np.c_[t, 1 - t] + shift)


def test_a_better_front_is_a_find_and_an_equal_one_is_fruitless():
    ledger = Ledger(debt=300).explored(200, line(), line(), None)
    assert (ledger.fruitless, ledger.finds, ledger.debt) == (200, 0, 100)
    ledger = ledger.explored(200, line(), line(-0.1), None)
    assert (ledger.fruitless, ledger.finds, ledger.debt) == (0, 1, 0)
    assert ledger.exploring.rate == pytest.approx(0.5 * 0.1 / 200)


def test_landing_between_points_is_a_gain_only_if_the_corrector_would_not_have():
    assert Ledger().explored(100, line(), line(count=21), None).fruitless == 0
    assert Ledger().explored(100, line(), line(count=21), spacing=0.1).fruitless == 100


@pytest.mark.parametrize(("rate", "debt"), [(0, 100), (1e-4, 1000), (1, 4000)])
def test_exploring_is_owed_in_proportion_to_its_rate(rate, debt):
    ledger = Ledger(exploring=Account(1, rate)).corrected(1000, 1, line(), line(-0.1))
    assert ledger.debt == pytest.approx(debt)


def test_patience_grows_with_doubt():
    plain = Ledger(multimodal=False)
    patience = [ledger.patience(np.inf) for ledger in (plain, Ledger(), Ledger(finds=50))]
    assert patience == [2000, 4000, 25_000] and plain.patience(1000) == 100
    assert replace(plain, fruitless=500).staleness(np.inf) == 0.25


def test_a_start_that_ends_behind_the_front_shows_several_basins():
    assert not Ledger().reviewed(line(), np.array([[0.5, 0.5]]), reliable=True).multimodal
    assert Ledger().reviewed(line(), np.array([[0.7, 0.7]]), reliable=True).multimodal
    assert Ledger().reviewed(line(), np.array([[0.0, 1.5]]), reliable=True).multimodal
