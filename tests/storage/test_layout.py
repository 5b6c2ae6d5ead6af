import json
import math
import os
import stat
from pathlib import Path

import numpy as np
import pytest
from helpers import PARABOLAS, Made, MadeElementwise, assert_covers, parabolas, solve
from pymoo.core.variable import Binary, Choice, Integer, Real

from pymoo_hnpf import load_result
from pymoo_hnpf.storage.layout import MOST_OUTPUTS_WITHOUT_POINTS

BOUNDS = ("lower", "upper", "reach")
FIELDS = "X F G H CV certified residual weights weak_X weak_F sample_X message success gradient"


def mixed(options=("a", (1, 2), None)):
    variables = {
        "t": Real(bounds=(-2, 2)),
        "n": Integer(bounds=(0, 3)),
        "on": Binary(),
        "kind": Choice(options=list(options)),
    }

    def design(x):
        return parabolas(np.array([x["t"], x["n"] - 2, x["on"], x["kind"] != options[1]]))

    return MadeElementwise(design, G=lambda x: x["t"] - 0.9, vars=variables)


@pytest.mark.parametrize(
    "problem",
    [
        Made(H=lambda X: X[:, 1], xl=None),
        Made(vtype=int),
        Made(lambda X: parabolas(X)[:, 0], n_obj=1),
        Made(G=lambda X: 1 + X[:, 0] ** 2),
        mixed(),
    ],
)
def test_round_trip(problem, tmp_path, rough_maps):
    res = solve(problem, ("n_eval", 3000))
    res.save(tmp_path / "first.npz")
    load_result(tmp_path / "first.npz").save(tmp_path / "second")
    loaded = load_result(tmp_path / "second")
    for name in [*FIELDS.split(), "multipliers"]:
        np.testing.assert_array_equal(getattr(loaded, name), getattr(res, name), strict=True)
    for name in "XFGH":
        np.testing.assert_array_equal(loaded.evaluated.get(name), res.evaluated.get(name))
    if res.success:
        assert np.array_equal(
            loaded.classifier.predict_proba(res.X), res.classifier.predict_proba(res.X)
        )
        assert loaded.classifier.history == res.classifier.history
    with np.load(tmp_path / "first.npz", allow_pickle=False) as data:
        assert data["version"] == 4 and all(data[key].dtype != object for key in data)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_file_of_each_version_still_opens(version):
    res = load_result(Path(__file__).parent / "data" / f"version{version}.npz")
    F, G = mixed().evaluate(res.evaluated.get("X"))
    assert len(F) >= 100 and np.allclose(res.evaluated.get("F"), F)
    assert len(res.X) == 12 and res.certified.all()
    assert all(x["n"] == 2 and x["on"] is False and x["kind"] == (1, 2) for x in res.X)
    np.testing.assert_allclose(mixed().evaluate(res.X)[0], res.F)
    assert res.classifier.predict_proba(res.X).mean() > 0.5
    assert res.multipliers.shape == (12, 1) and np.isnan(res.multipliers).all() == (version < 3)


def test_version_3_holds_names_caps_further_outputs_and_the_log():
    res = load_result(Path(__file__).parent / "data" / "version3.npz")
    trials = res.to_frame("trials")
    assert res.names == {"t": "Heat °C", "f2": "Wear"} and res.F[:, 0].max() <= 0.64
    assert list(trials["id"]) == list(range(len(trials))) and "local" in set(trials["origin"])
    done = trials[trials["origin"] != "gradient"]
    assert (done["mass"] == 2 * done["Heat °C"]).all() and set(done["mesh"]) == {"fine"}


def test_version_4_holds_a_partial_trial():
    trials = load_result(Path(__file__).parent / "data" / "version4.npz").to_frame("trials")
    assert trials.loc[0, ["state", "f1"]].tolist() == ["partial", 2.5]


def test_a_file_serves_as_warm_start_and_for_picking(tmp_path):
    solve(Made(), n_points=20).save(tmp_path / "front.npz")
    assert_covers(solve(Made(), sampling=load_result(tmp_path / "front.npz")), PARABOLAS)
    assert load_result(tmp_path / "front.npz", Made()).pick(at_most=[0.25, None]).F[
        1
    ] == pytest.approx(0.25, abs=1e-5)
    with pytest.raises(ValueError, match=r"load_result\(path, problem\)"):
        load_result(tmp_path / "front.npz").pick(weights=[1, 1])
    with pytest.raises(ValueError, match="no longer gives"):
        load_result(tmp_path / "front.npz", Made(lambda X: 7 * parabolas(X))).pick(weights=[1, 1])
    with pytest.raises(ValueError, match="3 variables"):
        load_result(tmp_path / "front.npz", Made(n_var=4))


def test_options_that_are_objects_need_the_problem(tmp_path):
    problem = mixed((math.sin, math.cos))
    solve(problem).save(tmp_path / "front.npz")
    with pytest.raises(ValueError, match="'kind'"):
        load_result(tmp_path / "front.npz")
    assert load_result(tmp_path / "front.npz", problem).X[0]["kind"] is math.cos


def test_bad_files(tmp_path):
    solve(Made()).save(path := tmp_path / "front.npz")
    whole = path.read_bytes()
    with np.load(path) as data:
        arrays = dict(data)
    for cause, spoil in [
        ("truncated", lambda: path.write_bytes(whole[: len(whole) // 2])),
        ("damaged", lambda: path.write_bytes(whole[:2000] + bytes(500) + whole[2500:])),
        ("not a result", lambda: path.write_text("x,y\n")),
        ("not a result", lambda: np.savez(path, X=np.eye(2))),
        ("version 5, newer", lambda: np.savez(path, **{**arrays, "version": 5})),
    ]:
        spoil()
        with pytest.raises(ValueError, match=cause):
            load_result(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError("disk full")

    (path := tmp_path / "front.npz").write_text("old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="disk full"):
        solve(Made()).save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_saving_again_keeps_the_mode(mode, tmp_path):
    res = solve(Made(), ("n_eval", 12))
    res.save(path := tmp_path / "front.npz")
    (tmp_path / "plain").touch()
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    path.chmod(mode)
    res.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@pytest.mark.parametrize("key", ["n_ieq", "n_eq"])
@pytest.mark.parametrize("count", [10**6, 10**8, 10**12])
def test_counts_beyond_what_a_file_holds_are_refused(key, count, tmp_path):
    solve(Made(), ("n_eval", 20)).save(path := tmp_path / "front.npz")
    with np.load(path) as data:
        arrays = {name: A[:0] if A.ndim and name not in BOUNDS else A for name, A in data.items()}
    header = json.loads(arrays["header"].item())
    header["outputs"][key] = count
    arrays |= dict.fromkeys(("Y", "sample_Y", "evaluated_Y"), np.empty((0, 2 + count)))
    np.savez(path, **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match=f"states {count + 2} outputs"):
        load_result(path)


def test_a_file_that_holds_very_many_outputs_opens(tmp_path):
    count = 2 * MOST_OUTPUTS_WITHOUT_POINTS
    problem = Made(G=lambda X: -np.ones((len(X), count)), n_ieq_constr=count)
    solve(problem, ("n_eval", 2)).save(path := tmp_path / "front.npz")
    assert load_result(path).evaluated.get("G").shape == (2, count)
