from dataclasses import replace

import numpy as np
from helpers import Made, task_of

from pymoo_hnpf.engines.search.ledger import Ledger
from pymoo_hnpf.front.points import Front


def line(shift=0.0, count=11):
    t = np.linspace(0, 1, count)
    return Front.of_sample(task_of(Made()), np.outer(t, [1, 1, 1]), np.c_[t, 1 - t] + shift)


def test_a_better_front_is_a_find_and_an_equal_one_is_fruitless():
    ledger = Ledger(debt=300).explored(200, line(), line(), None)
    assert (ledger.fruitless, ledger.finds, ledger.debt) == (200, 0, 100)
    ledger = ledger.explored(200, line(), line(-0.1), None)
    assert (ledger.fruitless, ledger.finds, ledger.debt) == (0, 1, 0)
    assert ledger.n_explored == 400


def test_landing_between_points_is_a_gain_only_if_the_corrector_would_not_have():
    assert Ledger().explored(100, line(), line(count=21), None).fruitless == 0
    assert Ledger().explored(100, line(), line(count=21), spacing=0.1).fruitless == 100


def test_exploring_is_owed_more_than_the_corrector_has_spent_only_while_it_gains():
    ledgers = Ledger(), Ledger(finds=1, fruitless=500), Ledger(finds=1)
    untried, stale, gaining = (ledger.corrected(1000, 1).debt for ledger in ledgers)
    assert 0 < untried == stale < 1000 < gaining


def test_patience_grows_with_doubt_up_to_a_limit():
    plain = Ledger(multimodal=False)
    ledgers = plain, Ledger(), Ledger(finds=1), Ledger(finds=50), Ledger(finds=500)
    patience = [ledger.patience(np.inf) for ledger in ledgers]
    assert patience[0] < patience[1] < patience[2] < patience[3] == patience[4]
    assert plain.patience(1000) == 100
    assert replace(plain, fruitless=patience[0] / 4).staleness(np.inf) == 0.25


def test_a_start_that_ends_behind_the_front_shows_several_basins():
    assert not Ledger().reviewed(line(), np.array([[0.5, 0.5]]), reliable=True).multimodal
    assert Ledger().reviewed(line(), np.array([[0.7, 0.7]]), reliable=True).multimodal
    assert Ledger().reviewed(line(), np.array([[0.0, 1.5]]), reliable=True).multimodal
