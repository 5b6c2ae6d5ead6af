import numpy as np
import pytest
from helpers import (
    Made,
    MadeElementwise,
    assert_valid,
    declared,
    distances,
    mixture,
    solve,
    task_of,
)
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.core.variable import Choice, Integer, Real
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse import csr_matrix

from pymoo_hnpf import HNPF, certify, load_result
from pymoo_hnpf.evaluation.oracle import Oracle

PLANE = LinearConstraint([[1, 1, 0]], ub=1.2)
SHELL = NonlinearConstraint(lambda x: x[0] ** 2 + 2 * x[2] ** 2, 0.3, 1.2)


def bowls(X):
    return np.stack([(X**2).sum(-1), ((X - 1) ** 2).sum(-1)], axis=-1)


def excess(X):
    shell = X[:, 0] ** 2 + 2 * X[:, 2] ** 2
    return np.column_stack([X[:, 0] + X[:, 1] - 1.2, shell - 1.2, 0.3 - shell])


def watched(traceable=False, **kwargs):
    """The bowls, and the list of all the points at which they are called."""
    seen = []
    function = bowls if traceable else lambda X: bowls(np.frombuffer(X.tobytes()).reshape(X.shape))
    return Made(function, callback=lambda X, out: seen.extend(X.copy()), **kwargs), seen


class Steps(Repair):
    def __init__(self, step):
        super().__init__()
        self.step = step

    def _do(self, problem, X, **kwargs):
        return np.round(X / self.step) * self.step


@pytest.mark.parametrize("source", ["finite-difference", "autograd", "supplied"])
def test_a_front_on_them_is_certified_with_no_call_outside(source):
    slopes = {"dF": lambda X: np.stack([2 * X, 2 * X - 2], axis=1)} if source == "supplied" else {}
    problem, seen = watched(source == "autograd", **slopes)
    res = solve(problem, n_points=30, known_constraints=[PLANE, SHELL])
    assert excess(np.array(seen)).max() < 1e-14 and len(seen) == res.algorithm.evaluator.n_eval
    assert res.gradient == source and res.certified.mean() > 0.9 and res.G.shape[1] == 0
    assert (excess(res.X).max(axis=1) > -1e-5).mean() > 0.3
    assert certify(Made(bowls, G=excess, n_ieq_constr=3), res.X[res.certified]).certified.all()
    for x, w in zip(res.X[res.certified][::6], res.weights[res.certified][::6], strict=True):
        best = minimize(lambda x, w=w: w @ bowls(x), x, constraints=[PLANE, SHELL], tol=1e-10)
        assert w @ bowls(x) < best.fun + 1e-5


@pytest.mark.parametrize("budget", [12, 50, 700])
def test_no_budget_is_exceeded_or_spent_outside(budget):
    problem, seen = watched()
    res = solve(problem, ("n_eval", budget), 20, known_constraints=PLANE, batch_size=25)
    assert excess(np.array(seen))[:, 0].max() < 1e-14 and 0.9 * budget < len(seen) <= budget
    assert_valid(res)


def test_values_beyond_an_inequality_are_extrapolated_to_the_third_order():
    problem, seen = watched()
    oracle = Oracle.of(problem, task_of(problem, known=[PLANE]))
    X = np.array([[0.7, 0.5 + 1e-5, 0.3], [-0.8 + 1e-5, 2, 2]])
    np.testing.assert_allclose(oracle.evaluate(X), np.c_[bowls(X), excess(X)[:, 0]], atol=1e-13)
    assert excess(np.array(seen))[:, 0].max() < 0 and (oracle.evidence.find(X) < 0).all()


def test_a_kink_beside_a_known_constraint_gets_no_false_certificate():
    """On the constraint the smooth branch is stationary, but another falls away inside."""

    def function(X):
        fall = np.minimum(0, 5 * X[:, [1]] + 4e-6)
        return bowls(X) + fall

    rule = LinearConstraint([[0, 1, 0]], ub=0)
    res = solve(Made(function), n_points=20, known_constraints=rule, gradient="finite-difference")
    assert res.certified.any() and (res.X[res.certified, 1] < -1).all()


def test_an_equality_is_met_and_certified():
    res = solve(watched()[0], n_points=30, known_constraints=LinearConstraint([[1, 2, 3]], 2, 2))
    normal, t = np.array([1, 2, 3]), np.linspace(0, 1, 2000)[:, None]
    stray, hole = distances(res.F, bowls(t + (2 - 6 * t) * normal / 14))
    assert abs(res.X @ normal - 2).max() < 1e-6 and res.certified.mean() > 0.9
    assert stray < 2e-3 and hole < 0.08 and res.H.shape[1] == 0


@pytest.mark.parametrize("n_var", [4, 12])
def test_a_mixture_in_whole_percents(n_var):
    options = {"known_constraints": LinearConstraint(np.ones(n_var), 1, 1), "repair": Steps(0.01)}
    study = HNPF(20, **options).setup(
        declared(n_var=n_var, xl=0, xu=0.6), termination=("n_eval", 36)
    )
    while study.has_next():
        points = study.ask(12)
        study.tell(points.set("F", bowls(4 * points.get("X")[:, :2])))
    percents = 100 * study.result().evaluated.get("X")
    assert np.allclose(percents, percents.round()) and (percents.round().sum(axis=1) == 100).all()
    assert len(np.unique(percents.round(), axis=0)) == 36


def test_the_first_sample_fills_a_small_region_and_not_just_its_edge():
    ball = NonlinearConstraint(lambda x: (x - 1) @ (x - 1), 0, 0.01)
    X = HNPF(known_constraints=ball).setup(declared(), termination=("n_eval", 99)).ask(30).get("X")
    radii = np.linalg.norm(X - 1, axis=1)
    assert len(X) == 30 and radii.max() <= 0.1 and np.median(radii) < 0.099


def test_mixed_variables():
    seen = []
    rules = [
        LinearConstraint([[1, 1, 0, 0]], ub=2.3),
        NonlinearConstraint(lambda x: x["t"] * (x["kind"] == "steel"), -np.inf, 0.5),
    ]
    res = solve(mixture(seen), ("n_eval", 40), 20, known_constraints=rules)
    assert len(seen) == 40 and len(res.F) > 3
    assert all(
        x["t"] + x["n"] <= 2.3 + 1e-14 and (x["kind"] != "steel" or x["t"] <= 0.5) for x in seen
    )


def test_a_choice_among_numbers_counts_with_its_value():
    variables = {"t": Real(bounds=(0, 9)), "size": Choice(options=[8, 2, 5])}
    study = HNPF(known_constraints=LinearConstraint([[1, 1]], 6, 6)).setup(
        declared(vars=variables, n_var=2)
    )
    assert {(round(x["t"], 6), x["size"]) for x in study.ask(9).get("X")} == {(4, 2), (1, 5)}


def test_the_few_integers_that_keep_an_equality_are_found():
    variables = {name: Integer(bounds=(0, 60)) for name in "abc"}
    problem = MadeElementwise(lambda x: [x["a"], x["b"]], vars=variables)
    rule = LinearConstraint([[1009, 100_003, 17]], *[1009 * 7 + 100_003 * 31 + 17 * 44] * 2)
    res = solve(problem, ("n_eval", 1), known_constraints=rule)
    assert list(res.X) == [{"a": 7, "b": 31, "c": 44}] and len(res.evaluated) == 1


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ([SHELL, LinearConstraint([[1, 1, 1]], 7)], r"No point .* keeps .*known_constraints\[1\]"),
        (NonlinearConstraint(lambda x: x @ x, -np.inf, -1), r"keeps known_constraints\[0\]"),
        (LinearConstraint([[1, 1]], 0, 1), "each variable, 3 in all"),
        (NonlinearConstraint(lambda x: x, [0, 0], 1), "3 values"),
        (NonlinearConstraint(lambda x: x[0], 1, 0), "No point keeps"),
        (lambda x: x[0], "LinearConstraint or NonlinearConstraint"),
    ],
)
def test_bad_ones_are_refused_before_any_evaluation(rules, cause):
    problem = Made()
    with pytest.raises(ValueError, match=cause):
        solve(problem, known_constraints=rules)
    assert problem.rows == 0


def test_earlier_points_that_break_them_are_kept_and_never_returned(tmp_path):
    X = np.array([[0.0, 0, 0], [0.5, 0.7, 0.5], [1, 1, 1]])
    given, path = Population.new(X=X, F=bowls(X)), tmp_path / "study.db"
    with pytest.warns(UserWarning, match="1 point of evaluated= breaks"):
        study = HNPF(evaluated=given, known_constraints=PLANE, storage=path).setup(declared())
    for res in study.result(), load_result(path):
        assert np.array_equal(res.X, X[:2]) and len(res.evaluated) == 3
    with pytest.raises(ValueError, match="is a study with known constraints"):
        HNPF(storage=path).setup(declared())
    HNPF(storage=path, known_constraints=[]).setup(declared())
    assert len(load_result(path).X) == 3


def test_a_study_drops_a_front_that_was_found_under_other_constraints(tmp_path):
    options = {"storage": tmp_path / "study.db", "n_points": 20}
    first = solve(Made(bowls), known_constraints=PLANE, **options)
    again = solve(problem := Made(bowls), known_constraints=PLANE, **options)
    assert problem.rows == 0 and np.array_equal(again.X, first.X)
    spot = first.X[10]
    keep_out = NonlinearConstraint(
        lambda x: max(x[0] + x[1], 1.21 - 1e3 * (x - spot) @ (x - spot)), -np.inf, 1.2
    )
    assert (
        not (solve(Made(bowls), known_constraints=keep_out, **options).X == spot).all(axis=1).any()
    )
    free = solve(Made(bowls), known_constraints=[], **options)
    assert np.ptp(free.X[free.certified], axis=1).max() < 1e-3 and free.X.max() > 0.99


def test_pending_points_that_break_a_new_constraint_are_withdrawn(tmp_path):
    (problem, seen), path = watched(), tmp_path / "study.db"
    HNPF(storage=path).setup(problem, termination=("n_eval", 25), seed=1).ask(20)
    seen.clear()
    with pytest.warns(UserWarning, match="pending points break"):
        study = HNPF(storage=path, known_constraints=PLANE).setup(
            problem, termination=("n_eval", 25)
        )
    study.run()
    assert len(seen) > 15 and excess(np.array(seen))[:, 0].max() < 1e-14


def test_an_inequality_may_repeat_an_equality():
    X = np.random.default_rng(0).uniform(-1, 2, (50, 3))
    rules = [LinearConstraint([1, 1, 1], 1, 1), LinearConstraint([1, 1, 1], ub=1)]
    region = task_of(Made(), known=rules).region
    assert region.known.hold(region.projected(X)).all()


def test_picking_keeps_them_also_from_a_file(tmp_path):
    problem, seen = watched(traceable=True)
    res = solve(problem, n_points=10, known_constraints=PLANE)
    point = res.pick(at_most=[1.5, None])
    assert point.certified and point.F[0] == pytest.approx(1.5, abs=1e-4)
    res.save(tmp_path / "front.npz")
    count = len(seen)
    assert load_result(tmp_path / "front.npz", problem).pick(weights=[0, 1]).F[1] == res.F[-1, 1]
    assert len(seen) == count and excess(np.array(seen))[:, 0].max() < 1e-14


def test_a_dense_matrix_of_scipys_is_a_linear_constraint():
    rule = LinearConstraint(csr_matrix([[1.0, 1.0, 0.0]]).todense(), ub=0.5)
    res = solve(Made(), ("n_eval", 20), known_constraints=rule)
    assert res.evaluated.get("X")[:, :2].sum(axis=1).max() <= 0.5 + 1e-12
