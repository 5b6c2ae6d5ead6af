"""A run that maximises gives what one on the negated objective gives, with the problem's signs."""

import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import HNPF, WSM, certify, compare, load_result, plots

SIGNS = np.array([1, -1])
NAMES = {"f1": "Cost", "f2": "Yield"}


def turned(X):
    return parabolas(X) * SIGNS


def slopes(X):
    return np.stack([2 * X, -2 * (X - [1, 0, 0])], axis=1)


def limit(X):
    return X[:, 0] - X[:, 1] - 0.7


@pytest.mark.parametrize(
    ("termination", "options"),
    [
        (None, {}),
        (None, {"gradient": "finite-difference"}),
        (("n_eval", 40), {}),
        (("n_eval", 40), {"noisy": True}),
    ],
    ids=["traced", "differences", "model", "estimates"],
)
def test_the_result_mirrors_that_of_the_negated_problem(termination, options):
    plain = solve(Made(G=limit), termination, 20, at_most=[None, 0.8], **options)
    options |= {"names": NAMES, "maximize": ["Yield"], "at_least": {"Yield": -0.8}}
    res = solve(Made(turned, G=limit), termination, 20, **options)
    for name in "F", "weak_F", "sample_F":
        np.testing.assert_allclose(getattr(res, name) * SIGNS, getattr(plain, name), atol=1e-9)
    for name in "X", "weights", "multipliers":
        np.testing.assert_allclose(getattr(res, name), getattr(plain, name), atol=1e-6)
    np.testing.assert_array_equal(res.opt.get("F"), res.F)
    np.testing.assert_array_equal(res.evaluated.get("F"), turned(res.evaluated.get("X")))
    np.testing.assert_array_equal(res.to_frame()["Yield"], res.F[:, 1])
    np.testing.assert_allclose(*(plots.progress(own).lines[0].get_ydata() for own in (res, plain)))
    np.testing.assert_allclose(res.predict(res.X)[0], res.F, atol=0.02)


@pytest.mark.parametrize("explore", [True, False])
def test_supplied_gradients_have_the_problem_s_signs(explore):
    res = solve(Made(turned, dF=slopes), n_points=20, maximize="f2", explore=explore)
    assert res.gradient == "supplied"
    assert res.certified.all()
    np.testing.assert_allclose(res.weights[:, 1], res.X[:, 0], atol=1e-3)


@pytest.mark.parametrize("file", ["front.npz", "study.db"])
def test_both_files_keep_the_direction(tmp_path, file):
    path, options = tmp_path / file, {"names": NAMES, "maximize": ["Yield"]}
    res = solve(Made(turned), n_points=21, storage=tmp_path / "study.db", **options)
    res.save(tmp_path / "front.npz")
    loaded = load_result(path, Made(turned))
    np.testing.assert_array_equal(loaded.F, res.F)
    assert -0.25 <= loaded.pick(at_least={"Yield": -0.25}).F[1] < -0.17
    assert loaded.pick(weights={"Yield": 1}).F[1] == pytest.approx(0, abs=1e-4)
    with pytest.raises(ValueError, match=r"at_least=\[None, 1.0\]: Yield ranges from -(1|0.99)"):
        loaded.pick(at_least={"f2": 1})
    assert solve(Made(turned), ("n_eval", 10), evaluated=loaded).F[:, 1].min() > -1.01


def test_a_cap_that_is_missed_is_told_with_its_own_sign():
    res = solve(
        Made(lambda X: turned(X) - [0, 2]), ("n_eval", 40), maximize=["f2"], at_least=[None, 5]
    )
    assert not res.success
    assert "within at_least" in res.message
    assert "F[1] is -2" in res.message and "cap of 5" in res.message


def test_a_changed_problem_is_told_with_its_own_signs(tmp_path):
    def run(shift):
        problem = Made(lambda X: np.column_stack([X[:, 0], shift + 0 * X[:, 0]]))
        return solve(problem, ("n_eval", 5 + shift), maximize=["f2"], storage=tmp_path / "s.db")

    run(7)
    with pytest.raises(ValueError, match="was 7 and is 9"):
        run(9)


def test_a_huge_loss_of_a_maximised_objective_is_a_penalty():
    res = solve(
        Made(lambda X: np.where(X[:, :1] < -1, [0, -1e12], turned(X))),
        ("n_eval", 80),
        maximize=["f2"],
    )
    assert res.F[:, 1].min() > -10


def test_certify_and_compare_follow_the_direction():
    assert certify(
        Made(turned), [[0.5, 0, 0], [1.5, 0, 0]], maximize=["f2"]
    ).certified.tolist() == [True, False]
    algorithms = [HNPF(20, names=NAMES, maximize=["Yield"]), NSGA2(20), WSM(10)]
    table = compare(Made(turned), algorithms, 1500, seeds=1, progress=False)
    for name, (res,) in table.results.items():
        np.testing.assert_allclose(res.F, turned(res.X))
        assert table.figures[name]["IGD+"][0] < 0.05
    with pytest.raises(ValueError, match="differ in maximize"):
        compare(Made(turned), algorithms, maximize=["f1"])


def test_a_lab_s_plan_and_corrections_keep_the_sign():
    study = HNPF(names=NAMES, maximize=["Yield"]).setup(declared(), seed=1)
    study.ask(2)
    plan = study.result().to_frame("pending").assign(Cost=1.0, Yield=[40.0, 60.0])
    study.tell(plan)
    assert study.result().F.tolist() == [[1, 60]]
    with pytest.warns(UserWarning, match="Yield from 40 to 90"):
        study.tell(plan.assign(Yield=[90.0, 60.0]))
    assert study.result().F.tolist() == [[1, 90]]
