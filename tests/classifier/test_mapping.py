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
