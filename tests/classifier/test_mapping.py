import pickle

import numpy as np
import pytest
from helpers import Made, solve
from scipy.spatial import cKDTree

from pymoo_hnpf import load_result


def test_the_map_shows_the_pieces_and_the_gaps(solved):
    res = solved("case6")
    exact, width = res.problem.pareto_set(5000), res.problem.xu - res.problem.xl
    X = np.random.default_rng(0).random((200_000, 2)) * width
    claimed = X[res.classifier.predict_proba(X) > 0.5]
    assert (res.classifier.predict_proba(exact) > 0.5).mean() > 0.95
    assert (cKDTree(exact / width).query(claimed / width)[0] < 0.01).mean() > 0.9


@pytest.mark.parametrize("case", ["case3", "case5"])
def test_it_claims_the_set_and_neither_its_gaps_nor_the_inside_of_its_windings(case, solved):
    res, rng = solved(case), np.random.default_rng(0)
    exact, width = res.problem.pareto_set(3000), res.problem.xu - res.problem.xl
    A, B = exact[rng.integers(len(exact), size=(2, 3000))]
    between = A + rng.random((3000, 1)) * (B - A)
    band = 0.005 if case == "case3" else 0.02
    is_off = cKDTree(exact / width).query(between / width)[0] > 4 * band
    assert (res.classifier.predict_proba(exact) > 0.5).mean() > 0.9
    assert is_off.sum() > 100 and res.classifier.predict_proba(between[is_off]).max() < 0.05


def test_it_is_fitted_on_first_use_and_is_the_same_after_saving_or_pickling(tmp_path, rough_maps):
    res = solve(Made(xl=None))
    res.save(tmp_path / "before.npz")
    copy = pickle.loads(pickle.dumps(res))
    assert not res.classifier.is_fitted and res.classifier.device == "cpu"
    expected = res.classifier.predict_proba(res.sample_X)
    res.save(tmp_path / "after.npz")
    loaded = [load_result(tmp_path / f"{name}.npz", Made(xl=None)) for name in ("before", "after")]
    for other in (copy, *loaded):
        assert np.array_equal(other.classifier.predict_proba(res.sample_X), expected)
    with pytest.raises(AttributeError):
        res.classifier.no_such_field  # noqa: B018
