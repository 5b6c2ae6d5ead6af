"""Running a study: batches, values from outside, and going on tomorrow."""

import time
from itertools import product

import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Made,
    MadeElementwise,
    declared,
    distances,
    measured,
    parabolas,
    solve,
)
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.optimize import minimize
from pymoo.problems.static import StaticProblem
from pymoo.termination import get_termination

from pymoo_hnpf import HNPF, WSM, load_result


def logged(log, **kwargs):
    return Made(lambda X: (log.append(np.array(X)), parabolas(np.asarray(X)))[1], **kwargs)


def by_hand(algorithm, pop, F):
    pop.set("F", F)


def by_another_evaluator(algorithm, pop, F):
    Evaluator().eval(StaticProblem(algorithm.problem, F=F), pop)


def by_its_evaluator(algorithm, pop, F):
    algorithm.evaluator.eval(StaticProblem(algorithm.problem, F=F), pop)


@pytest.mark.parametrize("fill", [by_hand, by_another_evaluator, by_its_evaluator])
def test_pure_ask_and_tell(fill):
    algorithm = HNPF(50, batch_size=8)
    algorithm.setup(declared(), termination=("n_eval", 100), seed=1)
    sizes = []
    while algorithm.has_next():
        pop = algorithm.ask()
        F = parabolas(pop.get("X"))
        F[0] = np.nan if len(sizes) % 4 == 1 else F[0]
        fill(algorithm, pop, F)
        algorithm.tell(infills=pop[::-1])
        sizes.append(len(pop))
    res = algorithm.result()
    assert sizes == [8] * 12 + [4] and algorithm.evaluator.n_eval == len(res.evaluated) == 100
    assert np.array_equal(res.F, parabolas(res.X)) and max(distances(res.F, PARABOLAS)) < 0.08
    assert np.isnan(res.evaluated.get("F")).any(axis=1).sum() == 3 and "no function" in res.message
    assert res.pick(weights=[1, 1]).F == pytest.approx([0.25, 0.25], abs=0.05)


def test_a_failed_point_needs_no_constraints_and_a_failed_first_batch_is_no_end():
    algorithm = HNPF(batch_size=5).setup(declared(n_ieq_constr=1), seed=1)
    for day in range(12):
        for point in (pop := algorithm.ask()):
            point.F = np.full(2, np.nan) if day < 3 else parabolas(point.X)
            point.G = point.G if day < 3 else point.X[:1] - 0.5
        algorithm.tell(infills=pop)
    assert distances(algorithm.result().F, PARABOLAS)[0] < 0.05


def test_what_needs_a_function_says_so():
    with pytest.raises(ValueError, match=r"no _evaluate.*ask\(\) and tell\(\)"):
        minimize(declared(), HNPF(), ("n_eval", 100))
    with pytest.raises(ValueError, match="no _evaluate"):
        WSM().setup(declared()).ask()


@pytest.mark.parametrize("budget", [200, 1500])
def test_no_call_is_larger_than_the_batch(budget):
    solve(logged(log := []), ("n_eval", budget), batch_size=12)
    assert max(map(len, log)) == np.median(list(map(len, log))) == 12


@pytest.mark.parametrize("budget", [60, 20_000])
def test_a_study_goes_on_from_its_file(budget, tmp_path):
    first = solve(logged(before := []), ("n_eval", 40))
    first.save(tmp_path / "day1.npz")
    problem = logged(after := [])
    res = solve(problem, ("n_eval", budget), evaluated=load_result(tmp_path / "day1.npz"))
    before, after = ({x.tobytes() for X in log for x in X} for log in (before, after))
    assert len(before & after) <= 4 and res.algorithm.evaluator.n_eval == problem.rows <= budget
    assert np.array_equal(res.evaluated.get("X")[: len(before)], first.evaluated.get("X"))
    assert len(res.evaluated) >= len(before | after) - 2  # the calls that look for gradients
    assert distances(res.F, PARABOLAS)[1] < min(0.07, distances(first.F, PARABOLAS)[1])


def test_given_values_are_trusted_once_one_has_been_repeated():
    X = np.array([[0.5, 0, 0], [0.4, 0, 0], [0.6, 0, 0], [1.5, 1.5, 1.5]])
    res = solve(
        problem := logged(seen := []), ("n_eval", 30), evaluated=measured(Population.new(X=X))
    )
    repeated = [x for batch in seen for x in batch.tolist() if x in X.tolist()]
    assert repeated == [[0.5, 0, 0]] and problem.rows == 30
    assert {tuple(x) for x in X[:3]} <= set(map(tuple, res.X))


def test_another_algorithms_result_can_be_given():
    rough = minimize(Made(), NSGA2(20), ("n_gen", 3), seed=1)
    res = solve(Made(), ("n_eval", 20), evaluated=rough)
    assert len(res.evaluated) == 39 and distances(res.F, PARABOLAS)[0] < 0.01


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"X": (4, 2), "F": (4, 2), "G": (4, 1)}, "evaluated has shape.*n_var=3"),
        ({"X": (4, 3), "F": (4, 3), "G": (4, 1)}, "evaluated has 3 values of F.*n_obj=2"),
        ({"X": (4, 3), "F": (4, 2), "G": (4, 2)}, "evaluated has 2 values of G.*n_ieq_constr=1"),
        ({"X": (4, 3), "F": (4, 2)}, "evaluated .* lacks G"),
        ({"X": (4, 3)}, "evaluated .* lacks F"),
    ],
)
def test_wrong_shapes_are_refused_by_name(columns, cause):
    given = Population.new(**{key: np.zeros(shape) for key, shape in columns.items()})
    with pytest.raises(ValueError, match=cause):
        solve(Made(G=lambda X: X[:, 0]), evaluated=given)


def test_given_points_outside_the_bounds_are_kept_and_never_returned():
    X = np.array([[0.5, 0, 0], [0.5, 1, 1]])
    with pytest.warns(UserWarning, match="1 point of evaluated"):
        res = solve(Made(xl=0.1), ("n_eval", 30), evaluated=Population.new(X=X, F=parabolas(X)))
    assert (res.X >= 0.1).all() and np.array_equal(res.evaluated[:2].get("X"), X)


@pytest.mark.parametrize(
    ("seconds", "budget", "count"), [(1, None, 1), (1e-3, None, 0), (1, 30, 0)]
)
def test_a_long_run_is_announced_once(seconds, budget, count, monkeypatch, recwarn):
    problem = MadeElementwise()
    monkeypatch.setattr(time, "perf_counter", lambda: seconds * problem.rows)
    solve(problem, budget and ("n_eval", budget), n_points=5)
    assert sum('("n_eval", N)' in str(warning.message) for warning in recwarn) == count


def test_a_time_limit_on_a_slow_function_goes_to_the_model(monkeypatch):
    problem = Made(lambda X: parabolas(np.asarray(X)))
    for name in ("time", "perf_counter"):
        monkeypatch.setattr(time, name, lambda: 60.0 * problem.rows)
    res = solve(problem, get_termination("time", 60 * 80))
    assert problem.rows <= 82 and distances(res.F, PARABOLAS)[0] < 0.05 and len(res.F) > 40


def test_a_grid_of_whole_numbers_leaves_a_problem_continuous():
    grid = Evaluator().eval(Made(), Population.new(X=np.array(list(product([-2, 0, 2], repeat=3)))))
    assert distances(solve(Made(), ("n_eval", 40), evaluated=grid).F, PARABOLAS)[1] < 0.2


def test_a_small_space_is_asked_for_in_full_batches_until_it_is_exhausted():
    algorithm, sizes = HNPF(batch_size=8), []
    algorithm.setup(Problem(n_var=3, n_obj=2, xl=0, xu=3, vtype=int), termination=("n_eval", 80))
    while algorithm.has_next():
        sizes.append(len(pop := algorithm.ask()))
        algorithm.tell(infills=pop.set("F", parabolas(pop.get("X"))))
    assert sum(sizes) == 64 and min(sizes) > 0 and set(sizes[2:-1]) == {8}


def test_a_point_that_failed_once_keeps_its_later_value():
    X = np.array([[0.5, 0, 0], [2, 2, 2], [0.5, 0, 0]])
    given = Population.new(X=X, F=parabolas(X) * [[np.nan], [1], [1]])
    assert [0.25, 0.25] in solve(Made(), ("n_eval", 1), evaluated=given).F.tolist()


def test_additional_outputs_are_carried_over():
    def make():
        return Made(extra=lambda X: 3 * X[:, 0])

    res = solve(make(), ("n_eval", 20), evaluated=solve(make(), ("n_eval", 30)))
    assert np.array_equal(res.evaluated.get("extra"), 3 * res.evaluated.get("X")[:, 0])


def test_workers_get_full_batches_from_the_first_call():
    def runner(f, X):
        sizes.append(len(X))
        return [f(x) for x in X]

    sizes = []
    solve(MadeElementwise(elementwise_runner=runner), ("n_eval", 64), batch_size=16)
    assert sizes == [16] * 4


def test_a_told_point_outside_the_bounds_is_kept_and_never_returned():
    algorithm = HNPF().setup(declared(), termination=("n_eval", 50))
    X = algorithm.ask().get("X") + 4
    with pytest.warns(UserWarning, match="outside the bounds"):
        algorithm.tell(infills=Population.new(X=X, F=parabolas(X)))
    res = algorithm.result()
    assert res.X is None and np.array_equal(res.evaluated.get("X"), X)


def test_a_study_whose_last_point_is_never_told_ends_and_says_why():
    algorithm = HNPF(batch_size=8)
    algorithm.setup(declared(), termination=("n_eval", 30), seed=1)
    with pytest.warns(UserWarning, match="got no point 10 times"):
        for _ in range(30):
            if algorithm.has_next():
                pop = algorithm.ask()
                algorithm.tell(infills=pop.set("F", parabolas(pop.get("X")))[:-1])
    assert not algorithm.has_next() and len(algorithm.result().evaluated) == 29


def rounded_study(**options):
    algorithm, seen = HNPF(batch_size=8, **options), set()
    algorithm.setup(declared(), termination=("n_eval", 100), seed=1)
    while algorithm.has_next():
        X = algorithm.ask().get("X").round(1)
        algorithm.tell(infills=Population.new(X=X, F=parabolas(X)))
        seen |= set(map(tuple, X))
    return len(seen)


def test_a_lab_that_rounds_is_told_once_how_to_avoid_repeats():
    class ToTenths(Repair):
        def _do(self, problem, X, **kwargs):
            return X.round(1)

    with pytest.warns(UserWarning, match="repair=") as caught:
        assert rounded_study() < 100
    assert len(caught) == 1 and rounded_study(repair=ToTenths()) == 100


def test_a_study_in_which_every_point_failed_says_so():
    algorithm = HNPF(batch_size=8).setup(declared(), termination=("n_eval", 16))
    with pytest.raises(ValueError, match="NaN or inf at all 16"):
        while algorithm.has_next():
            pop = algorithm.ask()
            algorithm.tell(infills=pop.set("F", np.full((len(pop), 2), np.nan)))
    res = algorithm.result()
    assert res.X is None and "No usable point" in res.message and "best" not in res.message
