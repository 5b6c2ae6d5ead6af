import numpy as np
import pytest
from helpers import (
    PARABOLAS,
    Calls,
    Made,
    MadeElementwise,
    assert_covers,
    declared,
    measured,
    mixture,
    solve,
)

from pymoo_hnpf import HNPF, load_result


def test_only_the_part_within_the_caps_is_filled_and_its_weights_are_the_fronts():
    res = solve(Made(), n_points=40, at_most=[0.25, 0.8])
    assert_covers(res, PARABOLAS[(PARABOLAS <= [0.25, 0.8]).all(axis=1)], hole=0.06)
    assert (res.F <= [0.25, 0.8]).all() and res.certified.mean() > 0.9 and res.G.shape[1] == 0
    np.testing.assert_allclose(res.weights[res.certified, 1], res.X[res.certified, 0], atol=1e-3)
    assert res.pick(weights=[0, 1]).F[0] <= 0.25


def test_a_small_budget_goes_there():
    res = solve(MadeElementwise(Calls()), ("n_eval", 50), at_most=[0.1, None])
    assert (res.F[:, 0] <= 0.1).all() and len(res.F) > 20 and res.F[:, 0].max() > 0.08


@pytest.mark.parametrize("noisy", [False, True])
def test_caps_out_of_reach_give_the_nearest_points(noisy, tmp_path):
    options = {"at_most": [0.1, 0.1], "names": {"f2": "Wear"}, "noisy": noisy}
    study = HNPF(storage=tmp_path / "study.db", **options)
    study.setup(declared(), termination=("n_eval", 99), seed=1)
    for _ in range(4):
        study.tell(measured(study.ask(10)))
    study.result().save(tmp_path / "front.npz")
    for res in study.result(), *map(load_result, (tmp_path / "study.db", tmp_path / "front.npz")):
        assert not res.success and 1 <= len(res.F) <= 10 and res.F[0].sum() < 0.7
        assert f"Wear is {res.F[0, 1]:.4g} for a cap of 0.1" in res.message or res.F[0, 1] <= 0.1
        assert "No point is within at_most" in res.message


def test_mixed_variables():
    res = solve(mixture(), ("n_eval", 40), 20, at_most=[None, 0.3])
    assert res.success and len(res.F) > 3 and (res.F[:, 1] <= 0.3).all()


def test_a_study_goes_on_under_other_caps(tmp_path):
    solve(Made(), n_points=20, at_most=[0.1, None], storage=tmp_path / "study.db")
    res = solve(Made(), n_points=20, at_most=[None, 0.1], storage=tmp_path / "study.db")
    assert len(res.F) == 20 and (res.F[:, 1] <= 0.1).all()


@pytest.mark.parametrize("caps", [[1], 0.5, [np.nan, 1], ["a", None]])
def test_bad_caps(caps):
    with pytest.raises(ValueError, match="one entry for each objective, 2 in all"):
        solve(Made(), at_most=caps)
