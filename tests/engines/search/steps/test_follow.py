"""Fronts that are followed from end to end, against closed forms."""

import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import PARABOLAS, Made, T, assert_covers, assert_valid, declared, distances, solve
from pymoo.core.problem import Problem
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF, certify, load_result


class Asked(Problem):
    """It gives its gradients only when it is asked for them, and lists its points."""

    def __init__(self, **sizes):
        super().__init__(n_obj=2, **sizes)
        self.seen = []

    def _evaluate(self, X, out, *args, **kwargs):
        self.seen += map(tuple, X)
        out.update(self.values(X))
        if "dF" in out:
            out.update(self.slopes(X))


class Tubes(Asked):
    """Σ aᵢ/xᵢ against Σ xᵢ. The Pareto set is c√a, clipped to the bounds."""

    def __init__(self, n=50, error=0.0):
        super().__init__(n_var=n, xl=0.5, xu=2)
        self.a, self.tilt = np.linspace(1, 9, n), 1 + error * np.sin(np.arange(n))
        best = np.outer(np.geomspace(1 / 6, 2, 20_000), np.sqrt(self.a)).clip(0.5, 2)
        self.front = np.column_stack(self.values(best)["F"])

    def values(self, X):
        return {"F": [(self.a / X).sum(axis=1), X.sum(axis=1)]}

    def slopes(self, X):
        return {"dF": np.stack([-self.tilt * self.a / X**2, np.ones(X.shape)], axis=1)}


class Cart(Asked):
    """Speeds that cover the distance 1 in the time t, with the places as further variables. The
    effort t·mean(v²) is least at an even speed, where it is 1/t."""

    front = np.column_stack([1 / (1 + 2 * T), 1 + 2 * T])

    def __init__(self, n=30):
        sizes = {"n_var": 2 * n, "n_eq_constr": n}
        super().__init__(
            **sizes, xl=np.r_[np.full(2 * n - 1, -1), 1], xu=np.r_[np.full(2 * n - 1, 2), 3]
        )
        self.n, self.steps = n, np.eye(n, n - 1) - np.eye(n, n - 1, -1)

    def values(self, X):
        (v, places, t), n = np.split(X, [self.n, -1], axis=1), self.n
        H = np.diff(places, axis=1, prepend=0, append=1) - t * v / n
        return {"F": [t[:, 0] * (v**2).mean(axis=1), t[:, 0]], "H": H}

    def slopes(self, X):
        (v, _, t), n = np.split(X, [self.n, -1], axis=1), self.n
        dF, dH = np.zeros((len(X), 2, 2 * n)), np.zeros((len(X), n, 2 * n))
        dF[:, 0, :n], dF[:, 0, -1], dF[:, 1, -1] = 2 * t * v / n, (v**2).mean(axis=1), 1
        dH[:, range(n), range(n)], dH[:, :, n:-1], dH[:, :, -1] = -t / n, self.steps, -v / n
        return {"dF": dF, "dH": dH}


class Wells(Asked):
    """The last variable has a deep well at 0.5, and a shallow and narrow one at -0.95."""

    def __init__(self, n=40):
        super().__init__(n_var=n, n_eq_constr=1, xl=-1, xu=1)

    def values(self, X):
        y = X[:, -1]
        rest = (X[:, 1:-1] ** 2).sum(axis=1) + np.minimum((y - 0.5) ** 2, 2 + 9 * (y + 0.95) ** 2)
        return {"F": [X[:, 0] ** 2 + rest, (1 - X[:, 0]) ** 2 + rest], "H": X[:, 1:-1].sum(axis=1)}

    def slopes(self, X):
        dF, y = np.stack([2 * X, 2 * X], axis=1), X[:, -1:]
        is_deep = (y - 0.5) ** 2 < 2 + 9 * (y + 0.95) ** 2
        dF[:, :, -1] = np.where(is_deep, 2 * (y - 0.5), 18 * (y + 0.95))
        dF[:, 1, 0] -= 2
        return {"dF": dF, "dH": np.tile(np.r_[0, np.ones(self.n_var - 2), 0], (len(X), 1, 1))}


def origins(res):
    return set(res.to_frame("trials")["origin"])


@pytest.mark.parametrize(
    "build", [Tubes, Cart, lambda: Cart(160)], ids=["bounds", "dense", "sparse"]
)
def test_a_front_is_even_and_certified_at_a_few_calls_a_point(build):
    problem = build()
    res = solve(problem, n_points=50, explore=False)
    assert res.algorithm.evaluator.n_eval == len(problem.seen) < 1000
    assert len(problem.seen) < 1.1 * len(set(problem.seen))
    assert_covers(res, problem.front, stray=2e-4, hole=0.02)
    gaps = np.linalg.norm(np.diff(res.F / np.ptp(res.F, axis=0), axis=0), axis=1)
    assert len(res.F) == 50 and gaps.max() < 1.3 * gaps.min() and res.certified.mean() > 0.95
    assert not origins(res) & {"evolution", "model"}


@pytest.mark.parametrize("name", ["zdt1", "zdt2", "bnh"])
@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
def test_convex_concave_and_constrained_fronts_need_no_exploring(name, gradient):
    problem = get_problem(name, **({"n_var": 5} if "zdt" in name else {}))
    res = solve(problem, n_points=30, explore=False, gradient=gradient)
    assert_covers(res, problem.pareto_front(5000), hole=0.04)
    assert res.certified.mean() > 0.9 and not origins(res) & {"evolution", "model"}


def test_three_objectives_need_no_exploring():
    res = solve(get_problem("dtlz2", n_var=5), n_points=30, explore=False)
    np.testing.assert_allclose(np.linalg.norm(res.F, axis=1), 1, atol=1e-4)
    assert len(res.F) == 30 and not origins(res) & {"evolution", "model"}


def test_objectives_that_agree_give_their_one_optimum():
    res = solve(Made(lambda X: [(X**2).sum(axis=1), 2 * (X**2).sum(axis=1)]), explore=False)
    assert abs(res.X).max() < 1e-3


def test_a_path_that_is_lost_between_pieces_still_gives_them_all():
    def slopes(X):
        first = np.eye(1, X.shape[1]) + 0 * X
        second = 2 * X * (1 - first) - first * (1 + 1.2 * np.pi * np.sin(6 * np.pi * X[:, :1]))
        return np.stack([first, second], axis=1)

    def steps(X):
        return [X[:, 0], (X[:, 1:] ** 2).sum(axis=1) - X[:, 0] + 0.2 * np.cos(6 * np.pi * X[:, 0])]

    curve = np.column_stack(steps(T[:, None]))
    front = curve[curve[:, 1] <= np.minimum.accumulate(curve[:, 1])]
    bounds = {"xl": np.r_[0, -np.ones(39)], "xu": 1}
    assert_covers(solve(Made(steps, dF=slopes, n_var=40, **bounds)), front, hole=0.04)


def test_the_default_has_a_whole_front_early_and_a_larger_budget_is_no_worse():
    holes = [distances(solve(Tubes(), ("n_eval", n)).F, Tubes().front)[1] for n in (400, 900, 2000)]
    assert holes[0] < 0.06 and holes[2] < 1.05 * holes[1] < 0.02


def test_under_an_equality_the_default_leaves_a_shallow_basin_without_evolution():
    start = np.r_[np.zeros(39), -0.95][None]
    assert solve(Wells(), n_points=20, sampling=start, explore=False).F.min() > 1.99
    res = solve(Wells(), n_points=20, sampling=start)
    assert_covers(res, PARABOLAS, hole=0.06)
    assert "evolution" not in origins(res)


def test_under_an_equality_the_default_finds_a_piece_beyond_an_end():
    hole = {"G": lambda X: 0.01 - (X[:, 0] - 0.7) ** 2, "H": lambda X: X[:, 1] - X[:, 2]}
    problem = Made(n_var=40, xl=np.r_[0, -np.ones(39)], xu=1, **hole)
    res = solve(problem, n_points=30, sampling=np.full((1, 40), 0.3))
    assert_covers(res, PARABOLAS[abs(T - 0.7) >= 0.1], hole=0.06)


def test_a_long_flat_end_is_followed_to_its_corner():
    risk, gain = np.r_[9, np.ones(9)], np.r_[1.001, np.linspace(1, 0, 9)]
    problem = Made(
        lambda X: [X**2 @ risk, -X @ gain], H=lambda X: X.sum(axis=1) - 1, n_var=10, xl=0, xu=1
    )
    res = solve(problem, n_points=20, explore=False, sampling=np.full((1, 10), 0.1))
    assert res.F[-1, 0] == pytest.approx(9) and "noisy" not in res.message


def test_a_cap_that_cannot_be_met_gives_the_nearest_end():
    res = solve(Cart(), ("n_eval", 1000), 20, explore=False, at_most=[0.3, None])
    assert res.F[0, 0] == pytest.approx(1 / 3, rel=1e-3) and "at_most" in res.message


def test_a_forgotten_column_is_no_rough_adjoint():
    class Forgetful(Cart):
        def slopes(self, X):
            own = super().slopes(X)
            own["dH"][:, :, -1] = 0
            return own

    with pytest.warns(UserWarning, match=r"dH\[\d+, 23\] is 0"):
        solve(Forgetful(12), ("n_eval", 1000), 5, explore=False)


def test_gradients_with_a_nan_are_replaced_with_a_warning():
    problem = Tubes(5, error=np.nan)
    with pytest.warns(UserWarning, match="not finite"):
        assert solve(problem, n_points=5, explore=False).gradient != "supplied"


@pytest.mark.filterwarnings("ignore:The supplied gradient")
@pytest.mark.parametrize("seed", range(3))
def test_a_term_that_the_gradient_lacks_in_one_region_leaves_no_false_certificate(seed):
    def bowls(X):
        return [(X**2).mean(axis=1), ((X - 1) ** 2).mean(axis=1)]

    def bumpy(X):
        bump = 0.01 * np.exp(-((X - 0.5) ** 2).sum(axis=1) / 0.3) * (X[:, 0] - X[:, 1])
        return [bowls(X)[0] + bump, bowls(X)[1]]

    sizes = {"n_var": 30, "xl": -1, "xu": 2}
    problem = Made(bumpy, dF=lambda X: np.stack([X, X - 1], axis=1) / 15, **sizes)
    res = solve(problem, ("n_eval", 3000), 40, seed, explore=False)
    claimed = res.X[res.certified]
    assert len(claimed) == 0 or certify(Made(bumpy, **sizes), claimed, tol=5e-4).certified.all()


def test_gradients_that_are_slightly_off_lead_the_search_and_certify_nothing():
    problem = Tubes(error=0.01)
    with pytest.warns(UserWarning, match=r"gradient of F\[0\] is off by about"):
        res = solve(problem, n_points=30, explore=False)
    assert res.gradient == "supplied" and len(problem.seen) < 1000
    assert_covers(res, problem.front, hole=0.04)
    assert not res.certified.any() and "nothing can be certified" in res.message


def test_gradients_that_are_far_off_are_replaced():
    with pytest.warns(UserWarning, match="disagree with the function"):
        res = solve(Tubes(20, error=0.9), n_points=10, explore=False)
    assert res.gradient != "supplied" and res.certified.mean() > 0.8


def test_values_that_change_when_gradients_are_asked_for_are_never_returned():
    class Shifting(Tubes):
        def slopes(self, X):
            return super().slopes(X) | {"F": np.column_stack(self.values(X)["F"]) * (1 - 1e-10)}

    res = solve(problem := Shifting(), n_points=10, explore=False)
    np.testing.assert_allclose(res.F, problem.evaluate(res.X), rtol=1e-13)


@pytest.mark.parametrize("calls", [80, 200, 350])
def test_an_interrupted_walk_goes_on_from_a_pickle_to_the_same_front(calls, monkeypatch):
    def interrupted(self, X):
        if len(self.seen) >= calls:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return values(self, X)

    whole, values, problem = solve(Tubes(), n_points=30, explore=False), Tubes.values, Tubes()
    monkeypatch.setattr(Tubes, "values", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(problem, n_points=30, explore=False)
    assert_valid(caught.value.algorithm.result())
    res = pickle.loads(pickle.dumps(caught.value.algorithm)).run()
    assert_covers(res, problem.front, stray=2e-4, hole=1.1 * distances(whole.F, problem.front)[1])
    assert res.certified.mean() > 0.9


def test_a_stored_study_goes_on_from_a_short_walk(tmp_path):
    options = {"n_points": 30, "explore": False, "storage": tmp_path / "study.db"}
    first, second = (solve(Tubes(), ("n_eval", n), **options) for n in (250, 420))
    assert distances(second.F, Tubes().front)[1] < 1.2 * distances(first.F, Tubes().front)[1]
    res = solve(Tubes(), ("n_eval", 1500), **options)
    assert_covers(res, Tubes().front, hole=0.04)
    assert res.certified.mean() > 0.9 and (load_result(options["storage"]).F == res.F).all()


def test_the_memory_is_that_of_a_few_dense_jacobians():
    problem = Cart(400)
    tracemalloc.start()
    try:
        res = solve(problem, n_points=10, explore=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert res.certified.mean() > 0.8 and peak < 60 * 8 * problem.n_var * problem.n_eq_constr


def test_too_many_equalities_are_refused_before_any_call():
    problem = Made(n_var=5000, n_eq_constr=4000)
    with pytest.raises(ValueError, match="4000 equalities in 5000 variables.*coarser mesh"):
        solve(problem)
    assert problem.rows == 0


def test_what_needs_the_model_cannot_do_without_exploring():
    with pytest.raises(ValueError, match="explore"):
        HNPF(explore=False, noisy=True)
    with pytest.raises(ValueError, match="budget of at least"):
        solve(Tubes(), ("n_eval", 100), explore=False)
    with pytest.raises(ValueError, match="needs a problem with an _evaluate"):
        HNPF(explore=False).setup(declared())


def test_a_single_point_is_a_certified_compromise():
    res = solve(Made(), ("n_eval", 2000), n_points=1, explore=False)
    assert res.certified.all()
    assert np.sqrt(res.F).sum() == pytest.approx(1, abs=1e-3)
    assert res.F.max() < 0.5  # At either end it is 1.
