import numpy as np
import pytest
from helpers import line, made_front

from pymoo_hnpf.fill.curve import Curve
from pymoo_hnpf.fill.proposals import Kind, PastProposals

NO_PAST, NOTHING = PastProposals.none(2), np.empty((0, 2))
GAPPED = np.r_[0:4, 7:11] / 10  # lacks 0.4, 0.5 and 0.6


def curve(t, count, past=NO_PAST, pending=NOTHING):
    return Curve(made_front(line(t)), past, count, pending)


def places(proposals):
    return np.sort(proposals.reference[:, 0])


def remembered(proposals):
    return NO_PAST.including(proposals, np.ones(2))


def test_the_lattice_takes_the_vacant_places_at_equal_distances():
    wanted = curve([1, 0.33, 0, 0.5], 11).lattice()
    assert places(wanted) == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9])
    assert wanted.reference.sum(axis=1) == pytest.approx(1)


def test_a_long_edge_is_divided_evenly():
    assert places(curve(GAPPED, 11).repairs()) == pytest.approx([0.4, 0.5, 0.6])


def test_additions_halve_the_longest_edges():
    assert places(curve([0, 0.1, 0.5, 0.7, 1], 7).additions(2)) == pytest.approx([0.3, 0.85])


def test_an_edge_is_a_break_once_its_points_have_failed_to_appear():
    asked = curve(GAPPED, 11).repairs()
    waiting = curve(GAPPED, 11, remembered(asked), asked.reference)
    assert not waiting.broken.any() and len(waiting.repairs()) == 0
    failed = curve(GAPPED, 14, remembered(asked))
    assert np.flatnonzero(failed.broken).tolist() == [3]
    assert places(failed.lattice()) == pytest.approx([0.05, 0.15, 0.25, 0.75, 0.85, 0.95])
    assert not curve(np.arange(11) / 10, 11, remembered(asked)).broken.any()


def test_a_proposal_of_another_kind_makes_no_break():
    past = remembered(curve(GAPPED, 11).repairs())
    past.kind[:] = Kind.BEYOND
    assert not curve(GAPPED, 11, past).broken.any()


def test_extensions_double_outwards_from_both_ends_and_are_tried_once():
    t = np.linspace(0, 1, 21)
    wanted = curve(t, 21).extensions(21, sparse=False)
    at = places(wanted)
    beyond = at[at > 1] - 1
    assert -at[at < 1][::-1] == pytest.approx(beyond)
    assert len(beyond) > 3 and beyond[0] < 0.025 and beyond[-1] > 100
    assert beyond[1:-1] / beyond[:-2] == pytest.approx(2)
    assert len(curve(t, 21, remembered(wanted)).extensions(21, sparse=False)) == 0
