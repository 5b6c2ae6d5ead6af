import numpy as np
import pytest
from helpers import Calls, Made, MadeElementwise, measured, mixture, solve
from scipy.optimize import brentq

from pymoo_hnpf import HNPF, load_result


@pytest.fixture(scope="module")
def coarse():
    return solve(Made(), n_points=8)


@pytest.mark.parametrize("share", [0.0, 0.13, 0.5, 0.8, 1.0])
def test_weights_between_stored_points(coarse, share):
    point = coarse.pick(weights=[share, 1 - share])
    t = np.sqrt(1 - share) / (np.sqrt(share) + np.sqrt(1 - share))
    assert point.X == pytest.approx([t, 0, 0], abs=2e-3) and point.certified


@pytest.mark.parametrize("cap", [0.01, 0.3, 0.77])
def test_a_cap_is_met_exactly(coarse, cap):
    point = coarse.pick(at_most=[cap, None])
    assert point.F[0] <= cap and point.certified
    assert point.F == pytest.approx([cap, (1 - np.sqrt(cap)) ** 2], abs=1e-5)


def test_weights_reach_a_concave_part(solved):
    def balance(t):
        f = res.problem.evaluate(np.array([t, t]))
        return 0.6 * f[0] - 0.4 * f[1]

    res = solved("case1")
    assert res.pick(weights=[0.6, 0.4]).X == pytest.approx(
        [brentq(balance, -0.7, 0.7)] * 2, abs=1e-4
    )


def test_a_cap_in_a_gap_gives_the_end_of_the_piece(solved):
    front = solved("case7").problem.pareto_front(20_000)
    point = solved("case7").pick(at_most=[0.35, None])
    assert point.F == pytest.approx(front[front[:, 0] <= 0.35][-1], abs=1e-4)


def test_two_caps_on_a_surface(solved):
    point = solved("case4").pick(at_most=[0.4, None, 0.5])
    assert point.F == pytest.approx([0.4, 1 - np.sqrt(1 - 0.36 - 0.25), 0.5], abs=1e-5)


def test_an_unreachable_cap_gives_the_range():
    with pytest.raises(ValueError, match=r"objective 0 ranges from 0\.25 to"):
        solve(Made(xl=np.array([0.5, -1, -1]))).pick(at_most=[0.1, None])


def test_discrete_variables_give_a_stored_point():
    point = solve(Made(xl=-3, xu=3, vtype=int)).pick(weights=[1, 3])
    assert point.X.tolist() == [1, 0, 0] and not point.certified


@pytest.mark.parametrize(
    "wish", [{}, {"weights": [1]}, {"weights": [-1, 2]}, {"weights": [0, 0]}, {"at_most": 3}]
)
def test_bad_wishes(coarse, wish):
    with pytest.raises(ValueError, match=next(iter(wish), "weights")):
        coarse.pick(**wish)


def test_a_study_of_a_first_sample_alone_evaluates_nothing_either():
    study = HNPF().setup(problem := Made(), termination=("n_eval", 30), seed=1)
    study.tell(measured(study.ask(30)))
    before = problem.rows
    assert study.result().pick(weights=[1, 0]).F[0] == study.result().F[0, 0]
    assert problem.rows == before


@pytest.mark.parametrize("make", [lambda: MadeElementwise(Calls()), mixture])
def test_after_a_study_on_the_model_nothing_is_evaluated(make, tmp_path):
    res = solve(problem := make(), ("n_eval", 40), 20)
    res.save(tmp_path / "front.npz")
    for own in res, load_result(tmp_path / "front.npz"):
        within = res.F[res.F[:, 0] <= 0.5]
        assert np.array_equal(own.pick(at_most=[0.5, None]).F, within[within[:, 1].argmin()])
    assert problem.rows == 40
