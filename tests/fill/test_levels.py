import numpy as np
import pytest
from helpers import Made, calibrated, line, made_front

from pymoo_hnpf.fill.levels import Fill
from pymoo_hnpf.fill.proposals import PastProposals

NOTHING = np.empty((0, 2))


def test_levels_grow_by_equal_factors_to_the_goal():
    levels = [Fill.first(30 * 7**3, 2, np.inf)]
    for _ in range(3):
        levels.append(levels[-1].finer(30 * 7**3))
    assert [level.count for level in levels] == pytest.approx([30, 210, 1470, 10290], rel=0.01)
    assert [level.is_last for level in levels] == [False, False, False, True]


def test_the_first_level_fits_the_budget_but_is_never_empty_nor_the_last():
    assert [Fill.first(100, 2, affordable).count for affordable in (12.5, 0)] == [12, 4]
    assert not Fill.first(10, 2, np.inf).is_last


@pytest.mark.parametrize("pieces", [[(0, 1)], [(0, 0.3), (0.6, 1)]])
def test_with_a_perfect_corrector_the_fill_ends_on_an_even_front(pieces):
    gradients, rng = calibrated(Made(n_var=2)), np.random.default_rng(0)
    t, fill = np.array([0.1, 0.25, 0.8]), Fill.first(200, 2, np.inf)
    for _ in range(40):
        front = made_front(line(t))
        fill, wanted = fill.propose(front, NOTHING, gradients, rng)
        if wanted is not None:
            f1, f2 = (wanted.reference * front.scale).T
            aim = (1 + f1 - f2) / 2
            ends = np.array([aim.clip(*piece) for piece in pieces])
            landed = ends[abs(ends - aim).argmin(axis=0), np.arange(len(aim))]
            t = np.unique(np.r_[t, landed].round(9))
        elif fill.is_last:
            break
        else:
            fill = fill.finer(200)
    assert wanted is None and fill.is_last and len(t) >= 200
    spacing = np.ptp(pieces, axis=1).sum() / 199
    for low, high in pieces:
        on_piece = t[(t >= low) & (t <= high)]
        assert on_piece[[0, -1]] == pytest.approx([low, high])
        assert np.diff(on_piece).max() < 1.2 * spacing


def test_a_level_that_keeps_failing_gives_up_until_it_is_reopened():
    arguments = (
        made_front(line([0, 1.0])),
        NOTHING,
        calibrated(Made(n_var=2)),
        np.random.default_rng(0),
    )
    spent = Fill(100, 100, PastProposals.none(2), coarse=False, rounds=1000)
    assert spent.propose(*arguments)[1] is None
    assert len(spent.reopened().propose(*arguments)[1]) > 0
