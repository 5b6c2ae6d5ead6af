import numpy as np
import pytest
from helpers import Made, non_dominated, task_of

from pymoo_hnpf.front.points import Front, Points
from pymoo_hnpf.optimality.certificate import Status

LINE = np.column_stack([np.linspace(0, 1, 11), np.linspace(1, 0, 11)])


def points(F, status=Status.UNCHECKED):
    """Points whose variables are their objectives."""
    F = np.array(F, dtype=float)
    made = Points.raw(F, F, F.shape[1])
    made.status[:] = status
    return made


def front_of(F, **kwargs):
    problem = Made(lambda X: X, **{"n_var": F.shape[1], "n_obj": F.shape[1], **kwargs})
    return Front.of_sample(task_of(problem), F[:, : problem.n_var], F)


def rows(F):
    return sorted(F.tolist())


@pytest.mark.parametrize("n_obj", [2, 3])
def test_merging_in_parts_agrees_with_brute_force(n_obj):
    F = np.random.default_rng(0).integers(0, 12, (150, n_obj)) / 12
    F = F[F.sum(axis=1) > 0.4 * n_obj]
    front = front_of(F[:30]).merged(points(F[30:60])).merged(points(F[60:]))
    assert rows(front.points.F) == rows(F[non_dominated(F)])


def test_infeasible_points_of_the_sample_stay_out():
    Y = np.array([[0, 0, 1e-9], [1, 2, 0], [2, 1, -1]])
    front = front_of(Y, n_var=2, n_obj=2, n_ieq_constr=1)
    assert rows(front.points.F) == [[1, 2], [2, 1]]


def test_the_scale_is_the_range_of_the_front_alone():
    front = front_of(np.vstack([LINE * [2, 300], [50, 5000]]))
    assert front.scale == pytest.approx([2, 300])


@pytest.mark.parametrize("status", [Status.UNCHECKED, Status.CERTIFIED])
def test_a_twin_replaces_a_point_only_with_a_certificate(status):
    twin = (LINE[5] + [1e-9, -1e-9]).tolist()
    front = front_of(LINE).merged(points([twin], status))
    assert len(front) == len(LINE)
    assert (twin in rows(front.points.F)) == (status == Status.CERTIFIED)


@pytest.mark.parametrize(("status", "top"), [(Status.UNCHECKED, 1), (Status.CERTIFIED, 3)])
def test_a_far_point_that_leads_by_a_hair_needs_a_certificate(status, top):
    front = front_of(LINE).merged(points([[-1e-4, 3]], status))
    assert front.points.F[:, 1].max() == top


def test_admission_and_lead():
    front, F = front_of(LINE), np.array([[0.3, 0.3], [0.7, 0.7], [0.35, 0.35]])
    assert front.admits(F).tolist() == [True, False, False]
    uncovered, beats = (
        front.epsilon_of(F[:2], np.ones(2)),
        front.dominance_margin(F[:2], np.ones(2)),
    )
    assert uncovered == pytest.approx([0.2, -0.2]) and beats == pytest.approx([0.2, -0.2])


def test_selection_takes_the_ends_and_the_middle():
    assert front_of(LINE[::-1]).select(3).F == pytest.approx(LINE[[0, 5, 10]])
