"""What pymoo's users expect of any algorithm."""

import copy
import re
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, assert_covers, parabolas, solve
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.constraints.eps import AdaptiveEpsilonConstraintHandling
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.repair import Repair
from pymoo.core.sampling import Sampling
from pymoo.core.variable import Choice, Real
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import BinaryRandomSampling, IntegerRandomSampling
from pymoo.optimize import minimize
from pymoo.parallelization import StarmapParallelization
from pymoo.problems import get_problem
from pymoo.util.archive import MultiObjectiveArchive

from pymoo_hnpf import HNPF, WSM, certify, compare, load_result


class Material:
    def __init__(self, waste):
        self.waste = waste


def materials():
    def editing_its_input(x):
        x["t"] += 1
        return parabolas(np.array([x["t"], x.pop("m").waste]))

    options = [Material(1), Material(0), Material(2)]
    variables = {"t": Real(bounds=(-2, 2)), "m": Choice(options=options)}
    return MadeElementwise(editing_its_input, vars=variables)


@pytest.mark.parametrize("make", [Made, materials])
@pytest.mark.parametrize("travel", [lambda pop: pop, copy.deepcopy])
def test_tell_takes_any_order(make, travel):
    problem, rng = make(), np.random.default_rng(0)
    algorithm = HNPF(60, batch_size=50).setup(problem, termination=("n_eval", 1500), seed=1)
    while algorithm.has_next():
        pop = travel(algorithm.ask())
        algorithm.evaluator.eval(problem, pop)
        algorithm.tell(infills=pop[rng.permutation(len(pop))])
    assert np.array_equal(algorithm.result().F, solve(make(), ("n_eval", 1500), batch_size=50).F)


def test_a_told_fraction_for_an_integer_is_refused():
    algorithm = HNPF().setup(problem := Made(vtype=int))
    pop = algorithm.evaluator.eval(problem, Population.new(X=algorithm.ask().get("X") + 0.5))
    with pytest.raises(ValueError, match="whole numbers"):
        algorithm.tell(infills=pop)


def test_operators_get_the_algorithm():
    class Watching(Repair):
        def _do(self, problem, X, algorithm, random_state):
            seen.add(("repair", type(algorithm), algorithm.n_gen >= 1))
            return X

    class Drawing(Sampling):
        def _do(self, problem, n_samples, algorithm, random_state):
            seen.add(("sampling", type(algorithm), algorithm.n_gen >= 1))
            return random_state.random((n_samples, 3))

    seen = set()
    solve(Made(), repair=Watching(), sampling=Drawing()).pick(weights=[1, 1])
    assert seen == {("repair", HNPF, True), ("sampling", HNPF, True)}


@pytest.mark.parametrize("kind", [Made, MadeElementwise])
def test_the_problems_callback_sees_every_evaluation_in_plain_arrays(kind):
    def callback(X, out):
        assert {type(A) for A in (X, *out.values())} == {np.ndarray}
        F = parabolas(X) if kind is Made else [parabolas(x) for x in X]  # these round differently
        assert np.array_equal(out["F"], F) and out["H"].shape == (len(X), 0)
        rows.append(len(X))

    rows = []
    res = solve(kind(callback=callback), ("n_eval", 1500))
    assert res.gradient == "autograd" and sum(rows) == res.problem.rows


def test_evaluate_values_of():
    class Weighed(Made):
        def _evaluate(self, X, out, *args, **kwargs):
            super()._evaluate(X, out)
            if "mass" in out:
                out["mass"] = X.sum(axis=1)

    res = solve(Weighed(), evaluator=Evaluator(evaluate_values_of=["F", "G", "H", "mass"]))
    assert np.array_equal(res.opt.get("mass"), res.X.sum(axis=1))


def test_a_wrapper_of_genetic_algorithms_is_refused():
    with pytest.raises(TypeError, match="AdaptiveEpsilonConstraintHandling cannot wrap HNPF"):
        minimize(Made(), AdaptiveEpsilonConstraintHandling(HNPF()))


@pytest.mark.parametrize("algorithm", [HNPF(20), NSGA2(20)])
def test_a_warm_start_from_a_run_with_a_progress_bar_and_workers(algorithm):
    with ThreadPool(2) as pool:
        problem = MadeElementwise(elementwise_runner=StarmapParallelization(pool.starmap))
        first = minimize(problem, algorithm, ("n_eval", 400), seed=1, progress=True)
        assert_covers(solve(Made(), sampling=first), PARABOLAS)


def test_a_warm_start_with_objects_as_options():
    first, problem = solve(materials(), ("n_eval", 1000)), materials()
    res = solve(problem, sampling=first)
    assert all(x["m"] is problem.vars["m"].options[1] for x in res.X) and res.certified.all()


def whole(dtype):
    def F(X):
        assert X.dtype == dtype
        return parabolas(X / (10 if dtype is int else 1))

    return Made(F, **({"xl": -20, "xu": 20} if dtype is int else {"xl": 0, "xu": 1}))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (int, {"sampling": IntegerRandomSampling()}),
        (int, {"repair": RoundingRepair()}),
        (bool, {"sampling": BinaryRandomSampling()}),
        (bool, {"sampling": np.eye(3, dtype=bool)}),
    ],
)
def test_a_kind_that_only_an_operator_declares(dtype, options, tmp_path):
    front = [[i, 0, 0] for i in range(11 if dtype is int else 2)]
    res = solve(whole(dtype), ("n_eval", 3000), **options)
    assert res.X.dtype == dtype and res.X.tolist() == front and "vtype" in res.message
    assert solve(whole(dtype), ("n_eval", 3000), sampling=res).X.tolist() == front
    res.save(tmp_path / "front.npz")
    assert load_result(tmp_path / "front.npz", whole(dtype)).pick(weights=[1, 1]).X.dtype == dtype


def test_a_baseline_with_rounding_returns_integers():
    assert minimize(whole(int), WSM(5, repair=RoundingRepair()), seed=1).X.dtype == int


def test_a_sampling_of_permutations_is_refused():
    class Tours(Sampling):
        def _do(self, problem, n_samples, random_state, **kwargs):
            return np.array([random_state.permutation(3) for _ in range(n_samples)])

    with pytest.raises(ValueError, match="permutation"):
        solve(Made(), sampling=Tours())


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [("pop_size", "n_points="), ("crossover", "vtype"), ("eliminate_duplicates", "leave it out")],
)
def test_a_genetic_algorithms_keyword_is_answered(keyword, advice):
    with pytest.raises(TypeError, match=f"{keyword}.*{advice}"):
        HNPF(**{keyword: 1})


CUT_SHORT = "[Ee]xplor|more evaluations are expected to add"


@pytest.mark.parametrize("cap", [("n_gen", 1), ("n_gen", 2), ("n_eval", 300), ("n_eval", 3000)])
@pytest.mark.parametrize("name", ["zdt1", "zdt4"])
def test_a_cap_that_cuts_exploring_short_is_named(name, cap):
    assert re.search(CUT_SHORT, solve(get_problem(name), cap).message)


@pytest.mark.parametrize("cap", [None, ("n_gen", 200), ("n_eval", 50_000)])
def test_a_cap_that_is_not_reached_is_not_named(cap):
    assert not re.search(CUT_SHORT, solve(Made(), cap).message)


def moving():
    problem = Made(lambda X: parabolas(X - [0, problem.shift, 0]))
    problem.shift = 0
    return problem


@pytest.mark.parametrize("when", [2, 6, "last"])
def test_a_changed_problem_is_named_and_keeps_no_certificate(when):
    def callback(algorithm):
        if algorithm.n_gen == when or (when == "last" and not algorithm.has_next()):
            problem.shift = 0.1

    problem = moving()
    res = solve(problem, callback=callback)
    assert "changed during the run" in res.message and not res.certified.any()
    assert np.array_equal(res.F, problem.evaluate(res.X))


def test_a_change_is_noticed_in_a_run_that_is_stepped_and_left():
    algorithm = HNPF(60).setup(problem := moving(), seed=1)
    for _ in range(3):
        algorithm.next()
    problem.shift = 0.1
    assert algorithm.opt.get("certified").any() and not algorithm.result().certified.any()


def test_a_change_in_part_of_a_small_front_is_noticed():
    problem = Made(G=lambda X: (problem.rows > 250) * (X[:, 0] > 0.6) - 0.5)
    res = minimize(problem, WSM(8), ("n_eval", 590), seed=1)
    assert "changed" in res.message and not res.certified.any()


def test_the_archive_loses_its_certificates_too():
    def callback(algorithm):
        problem.shift = 0.1 * (algorithm.n_gen > 5)

    res = solve(problem := moving(), callback=callback, archive=MultiObjectiveArchive())
    assert not any(res.archive.get("certified"))


def test_every_pick_sees_the_problem_as_it_is():
    problem = Made(G=lambda X: X[:, 0] - problem.limit)
    problem.limit = 2
    res = solve(problem)
    assert res.pick(weights=[1, 3]).certified
    problem.limit = 0.3
    with pytest.raises(ValueError, match="no longer gives"):
        res.pick(weights=[1, 3])


def test_compare_and_certify_keep_to_bits():
    problem = Made(lambda X: np.column_stack([X.sum(axis=1), (~X).sum(axis=1)]), xl=0, xu=1)
    table = compare(problem, [HNPF(sampling=BinaryRandomSampling())], 200, seeds=1, progress=False)
    assert not certify(problem, table.results["HNPF"][0].X).certified.any()


def test_a_change_with_no_budget_left_is_named():
    def callback(algorithm):
        problem.shift = 0.01 * algorithm.n_gen

    res = solve(problem := moving(), ("n_eval", 600), n_points=1000, callback=callback)
    assert "changed" in res.message and not res.certified.any() and problem.rows <= 600


@pytest.mark.parametrize("vtype", [float, int])
def test_noise_is_no_change(vtype):
    rng = np.random.default_rng(0)
    problem = Made(lambda X: parabolas(X) + rng.normal(0, 0.01, (len(X), 2)), vtype=vtype)
    assert "changed" not in solve(problem, ("n_eval", 1000)).message


@pytest.mark.parametrize("n_var", [100, 101])
def test_a_run_that_is_too_large_for_the_model_says_so(n_var):
    message = solve(Made(n_var=n_var), ("n_eval", 6)).message
    assert ("model takes at most 100" in message) == (n_var > 100)
