from dataclasses import replace

import numpy as np
import pytest
from helpers import line, made_front

from pymoo_hnpf.corrector.tasks import MILD_AUGMENTATION
from pymoo_hnpf.fill.predictor import predicted_starts
from pymoo_hnpf.fill.proposals import Kind, Proposals
from pymoo_hnpf.optimality.certificate import Status

T = np.linspace(0, 1, 11)


def cubic(t):
    return np.column_stack([t, t**3 - t**2 / 2])


def blend(front, a, share):
    return Proposals.blends(front.P, *(np.array([v]) for v in (a, a + 1, share, 0.1)))


@pytest.mark.parametrize("share", [0.3, 0.8])
def test_a_cubic_pareto_set_is_predicted_exactly(share):
    front, t = made_front(line(T) * [2, 50], cubic(T)), np.array([0.6 + share / 10])
    starts = predicted_starts(blend(front, 6, share), front)
    assert starts.X == pytest.approx(cubic(t), abs=1e-12)
    assert starts.reference == pytest.approx(line(t) * [2, 50])


@pytest.mark.parametrize("flaw", ["other branch", "no certificate"])
def test_a_doubtful_neighbour_leaves_the_straight_line(flaw):
    front = made_front(line(T), cubic(T))
    if flaw == "other branch":
        front.points.X[8:, 1] += 1.5
    else:
        front.points.status[8] = Status.UNCHECKED
    assert predicted_starts(blend(front, 6, 0.5), front).X[0] == pytest.approx(
        cubic(T[6:8]).mean(axis=0)
    )


@pytest.mark.parametrize(("status", "x"), [(Status.CERTIFIED, 1), (Status.UNCHECKED, 1.2)])
def test_only_an_end_without_a_certificate_is_extrapolated(status, x):
    front = made_front(line(T), T[:, None])
    front.points.status[:] = status
    columns = (np.array([v]) for v in (10, 9, -2.0, 0.2))
    wanted = Proposals.of(Kind.BEYOND, line([1.2]), line([1.0]), *columns)
    assert predicted_starts(wanted, front).X[0] == pytest.approx([x])


def test_a_challenge_starts_at_the_rival_and_is_known_by_its_kind():
    front = made_front(line(T), cubic(T))
    wanted = Proposals.challenges(front.P, np.array([2]), np.array([7]), 1e-4)
    starts = predicted_starts(replace(wanted, origin=wanted.reference), front)
    assert starts.X == pytest.approx(cubic(T[[7]]))
    assert starts.reference == pytest.approx(line(T[[2]]))
    assert starts.augmentation == [MILD_AUGMENTATION]
