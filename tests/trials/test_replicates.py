import itertools

import numpy as np
import pandas as pd
from helpers import Made, declared, measured, mixture, parabolas, solve
from pymoo.core.population import Population
from pymoo.core.repair import Repair

from pymoo_hnpf import HNPF, load_result


def result_of(evaluated, problem=None, **options):
    return HNPF(evaluated=evaluated, **options).setup(problem or declared()).result()


def test_replicates_are_averaged_in_any_order_and_all_stay(tmp_path):
    X = np.array([[0.3, 0, 0], [0.1 + 0.2, 0, 0], [0.3, 0, 0], [0.3, 0, 0], [0, 0, 0]])
    F = np.array([[0.1, 0.7], [0.2, 0.8], [0.9, 0.3], [np.nan, np.nan], [0, 1]])
    orders = map(list, itertools.permutations(range(4)))
    results = [result_of(Population.new(X=X[[*order, 4]], F=F[[*order, 4]])) for order in orders]
    assert len({res.F.tobytes() + res.X.tobytes() for res in results}) == 1
    results[0].save(tmp_path / "front.npz")
    for res in results[0], result_of(load_result(tmp_path / "front.npz")):
        np.testing.assert_allclose(res.F, [[0, 1], [0.4, 0.6]])
        assert len(res.to_frame("trials")) == 5 and "means of their replicates" in res.message


def test_a_told_replicate_changes_the_front(tmp_path):
    study = HNPF(storage=tmp_path / "study.db").setup(
        declared(), termination=("n_eval", 30), seed=1
    )
    study.tell(measured(study.ask(12)))
    best = study.result().opt[:1]
    study.tell(Population.new(X=best.get("X"), F=best.get("F") + [0, 2]))
    for res in study.result(), load_result(tmp_path / "study.db"):
        np.testing.assert_allclose(res.F[0], best[0].F + [0, 1])
        assert len(res.evaluated) == 13


def test_replicates_of_mixed_variables():
    table = pd.DataFrame({"t": 0.3, "n": 1, "on": True, "kind": ["wood", "wood", "steel"]})
    res = result_of(table.assign(f1=[1, 3, 0], f2=[1, 1, 5]), mixture())
    assert res.F.tolist() == [[0, 5], [2, 1]]


def test_the_runs_own_close_points_are_no_replicates():
    first = solve(Made(), n_points=10, gradient="finite-difference")
    res = result_of(first.to_frame("trials"), Made())
    assert "replicates" not in res.message and np.array_equal(res.F, parabolas(res.X))


def test_a_setting_typed_back_is_not_asked_for_again():
    class Tenths(Repair):
        def _do(self, problem, X, **kwargs):
            return np.round(X / 0.1) * 0.1

    earlier = np.column_stack([np.arange(0, 11, 2) / 10, np.zeros(6)])
    options = {"repair": Tenths(), "evaluated": Population.new(X=earlier, F=parabolas(earlier))}
    study = HNPF(20, **options).setup(declared(n_var=2), termination=("n_eval", 30), seed=1)
    typed = earlier.tolist()
    while study.has_next():
        X = np.array([[float(f"{value:.1f}") for value in x] for x in study.ask().get("X")])
        typed += X.tolist()
        study.tell(Population.new(X=X, F=parabolas(X)))
    assert len(set(map(tuple, typed))) == len(typed) == 36
