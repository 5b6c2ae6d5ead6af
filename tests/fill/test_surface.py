import numpy as np
import pytest
from helpers import PARABOLAS, Made, distances, made_front, parabolas, solve, triangle
from scipy.spatial.distance import cdist, pdist

from pymoo_hnpf.fill.proposals import PastProposals
from pymoo_hnpf.fill.surface import Surface

NO_PAST, LATTICE, EDGE = PastProposals.none(3), triangle(12), np.sqrt(2) / 12


def holes(F, missing=0, past=NO_PAST, coarse=False):
    surface = Surface(made_front(F), past, len(F) + missing, np.random.default_rng(0))
    return surface.holes(missing, coarse)


def inside(proposals):
    return proposals.reference[(proposals.reference > -1e-9).all(axis=1)]


def test_a_whole_lattice_is_only_tried_beyond_its_edges():
    wanted = holes(LATTICE)
    assert len(wanted) > 0 and len(inside(wanted)) == 0
    assert wanted.reference.sum(axis=1) == pytest.approx(1)


def test_a_hole_is_found_and_not_tried_for_ever():
    centre = np.full((1, 3), 1 / 3)
    F, past, found = LATTICE[cdist(LATTICE, centre)[:, 0] > EDGE / 2], NO_PAST, []
    for _ in range(10):
        wanted = holes(F, past=past)
        past = past.including(wanted, np.ones(3))
        found += inside(wanted).tolist()
    assert np.array(found) == pytest.approx(np.tile(centre, (max(1, len(found)), 1)))
    assert len(wanted) == 0


def test_missing_points_also_go_inside_and_keep_apart_from_the_front_and_each_other():
    wanted = holes(LATTICE, missing=120)
    assert len(wanted) >= 120 and len(inside(wanted)) > 0
    assert min(pdist(wanted.reference).min(), cdist(wanted.reference, LATTICE).min()) > EDGE / 4


@pytest.mark.parametrize("seed", [3, 6, 9, 10])
@pytest.mark.parametrize("added", [np.ones_like, np.square], ids=["constant", "agreeing"])
def test_a_curve_in_three_objectives_has_no_holes(added, seed):
    def widened(F):
        return np.column_stack([added(F[:, 0]), F])

    res = solve(Made(lambda X: widened(parabolas(X)), n_obj=3), n_points=300, seed=seed)
    assert distances(res.F, widened(PARABOLAS))[1] < 4 / 300
