import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import Calls, Made, MadeElementwise, measured, mixture, parabolas, solve
from pymoo.core.repair import Repair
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


@pytest.mark.parametrize("is_reopened", [False, True])
def test_what_pick_evaluates_is_in_the_study_which_stays_finished(is_reopened, tmp_path):
    def run():
        return solve(MadeElementwise(calls), None, 8, storage=path, classifier=False)

    calls, path = Calls(), tmp_path / "study.db"
    first = run()
    res, before = run() if is_reopened else first, len(calls)
    assert res.pick(weights=[0.7, 0.3]).certified
    count = len(calls)
    for own in res, load_result(path), run():
        assert own.to_frame("trials")["n_eval"].max() == count == len(calls) > before
        assert np.array_equal(own.F, first.F) and own.message == first.message


def test_a_loaded_result_keeps_what_pick_evaluates(coarse, tmp_path):
    coarse.save(tmp_path / "front.npz")
    res = load_result(tmp_path / "front.npz", problem := Made())
    before, point = len(res.to_frame("trials")), res.pick(weights=[0.37, 0.63])
    res.save(tmp_path / "front.npz")
    res = load_result(tmp_path / "front.npz")
    assert len(res.to_frame("trials")) == before + problem.rows
    assert point.X.tolist() in res.evaluated.get("X").tolist()


@pytest.mark.parametrize("options", [{"catch": OSError}, {"timeout": 0.5}], ids=str)
def test_pick_keeps_to_catch_and_timeout_after_the_executor_has_gone(options):
    def F(X):
        if is_over and is_over.pop():
            time.sleep(1.5 * ("timeout" in options))
            raise OSError("no licence")
        return parabolas(X)

    is_over = []
    with ThreadPoolExecutor(1) as pool, warnings.catch_warnings(action="ignore"):
        res = solve(Made(F), ("n_eval", 700), 8, workers=pool, **options)
    is_over.append(True)
    assert res.pick(weights=[0.7, 0.3]).certified
    assert (res.to_frame("trials")["state"] == "failed").sum() == 1


@pytest.mark.parametrize("name", ["front.npz", "study.db"])
def test_a_loaded_result_picks_no_design_that_its_repair_forbids(name, tmp_path):
    class Cap(Repair):
        def _do(self, problem, X, **kwargs):
            return np.minimum(X, [0.5, np.inf, np.inf])

    solve(Made(), n_points=8, repair=Cap(), storage=tmp_path / "study.db").save(
        tmp_path / "front.npz"
    )
    assert load_result(tmp_path / name, problem := Made()).pick(weights=[0.1, 0.9]).X[0] <= 0.5
    assert problem.rows == 0
