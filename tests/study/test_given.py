"""Going on from an earlier run loses nothing, and trusts no value that is contradicted."""

import numpy as np
import pytest
from helpers import Made, assert_valid, parabolas, solve
from pymoo.core.repair import Repair
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from pymoo_hnpf import HNPF, load_result


def rows(points):
    return {tuple(x) for x in points.get("X")}


def through_a_file(res, folder):
    res.save(folder / "study.npz")
    return load_result(folder / "study.npz")


def limited(limit, offset=0):
    return Made(lambda X: parabolas(X) + offset, G=lambda X: X[:, 0] - limit)


@pytest.mark.parametrize("gradient", ["auto", "finite-difference"])
@pytest.mark.parametrize(("change", "output"), [((0.5, 0), "G"), ((1.5, 0.01), "F")])
def test_contradicted_values_are_set_aside_and_kept(change, output, gradient, tmp_path):
    old = solve(limited(1.5), n_points=30).opt
    with pytest.warns(UserWarning, match=rf"values in evaluated=: {output}\["):
        res = solve(limited(*change), n_points=30, evaluated=old, gradient=gradient)
    assert_valid(res)
    assert res.certified.mean() >= 0.9 and "stale" in res.message

    kept = through_a_file(res, tmp_path).evaluated
    assert rows(old) <= rows(kept)
    stale = kept[kept.get("stale")]
    assert len(stale) and rows(stale) <= rows(old)
    fresh = kept[~kept.get("stale")]
    np.testing.assert_array_equal(fresh.get("F"), limited(*change).evaluate(fresh.get("X"))[0])

    again = solve(limited(*change), n_points=30, evaluated=kept)
    assert_valid(again)
    assert "stale" not in again.message and rows(kept) <= rows(again.evaluated)


def test_stale_values_that_beat_the_whole_front_are_noticed():
    def problem(least):
        return Made(G=lambda X: least - X[:, 1])

    with pytest.warns(UserWarning, match="values in evaluated="):
        assert_valid(solve(problem(0.7), evaluated=solve(problem(0.2))))


def test_values_with_ten_decimals_are_not_stale(recwarn):
    old = solve(limited(0.5), n_points=30).opt
    old.set("F", old.get("F").round(10), "G", old.get("G").round(10))
    assert "stale" not in solve(limited(0.5), n_points=30, evaluated=old).message


def test_true_values_earn_certificates_without_a_warning(recwarn):
    res = solve(limited(0.5), n_points=30, evaluated=solve(limited(0.5), n_points=30).opt)
    assert res.certified.mean() >= 0.9 and not recwarn


class Shares(Repair):
    """A second pass moves its output again."""

    def _do(self, problem, X, **kwargs):
        X = np.maximum(X, 0.05)
        return X / X.sum(axis=1, keepdims=True)


def test_a_repair_that_moves_its_own_output_loses_nothing(tmp_path, recwarn):
    first = through_a_file(solve(Made(xl=0, xu=1), ("n_eval", 90), repair=Shares()), tmp_path)
    second = solve(Made(xl=0, xu=1), ("n_eval", 30), repair=Shares(), evaluated=first)
    assert rows(first.evaluated) < rows(through_a_file(second, tmp_path).evaluated)
    assert not recwarn


def test_points_that_a_new_repair_forbids_are_kept_and_not_returned(tmp_path):
    first = solve(Made(xl=0, xu=1), ("n_eval", 60))
    with pytest.warns(UserWarning, match="repair would change"):
        second = solve(Made(xl=0, xu=1), ("n_eval", 30), repair=Shares(), evaluated=first)
    np.testing.assert_allclose(second.X.sum(axis=1), 1)
    assert rows(first.evaluated) < rows(through_a_file(second, tmp_path).evaluated)


def whole_numbers(vtype=None):
    return Made(lambda X: parabolas((X - 2.3) / 5.3), xl=0, xu=10, vtype=vtype)


DECLARATIONS = [{"sampling": IntegerRandomSampling()}, {"repair": RoundingRepair()}]
STARTS = {
    "population": lambda res, _: {"sampling": res.pop},
    "evaluations": lambda res, _: {"evaluated": res.evaluated},
    "file": lambda res, folder: {"evaluated": through_a_file(res, folder)},
    "a file's evaluations": lambda res, folder: {
        "evaluated": through_a_file(res, folder).evaluated
    },
    "evaluations and other starts": lambda res, _: {
        "evaluated": res.evaluated,
        "sampling": np.array([[1, 2, 3]]),
    },
}


@pytest.mark.parametrize("declaration", DECLARATIONS)
@pytest.mark.parametrize("vtype", [None, float])
@pytest.mark.parametrize("start", STARTS)
def test_implied_integers_survive_a_restart(start, vtype, declaration, tmp_path):
    first = solve(whole_numbers(vtype), ("n_eval", 40), **declaration)
    res = solve(whole_numbers(vtype), ("n_eval", 30), **STARTS[start](first, tmp_path))
    assert res.evaluated.get("X").dtype.kind == "i" and "vtype" in res.message


@pytest.mark.parametrize("declaration", DECLARATIONS)
def test_so_do_those_of_points_that_were_asked_for(declaration):
    study = HNPF(**declaration).setup(whole_numbers(), seed=1)
    asked = study.evaluator.eval(study.problem, study.ask())
    res = solve(whole_numbers(), ("n_eval", 30), evaluated=asked)
    assert res.evaluated.get("X").dtype.kind == "i"


@pytest.mark.parametrize("start", STARTS)
def test_a_vtype_declared_since_then_relaxes_them(start, tmp_path):
    first = solve(whole_numbers(), ("n_eval", 40), repair=RoundingRepair())
    res = solve(whole_numbers(float), ("n_eval", 30), **STARTS[start](first, tmp_path))
    assert (res.X != res.X.round()).any()
