"""An older copy of a study's file is put back while the study is open."""

import shutil

import pytest
from helpers import declared, measured, points_of

from pymoo_hnpf import HNPF, load_result


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.db"


def lab(path, seed=1):
    return HNPF(storage=path).setup(declared(), termination=("n_eval", 40), seed=seed)


def day(study, count):
    study.tell(points := measured(study.ask(count)))
    return list(map(tuple, points.get("X")))


@pytest.mark.parametrize("put_back", [shutil.copy, shutil.move])
@pytest.mark.parametrize("n_elsewhere", [0, 3, 4])
def test_neither_side_loses_a_trial(path, n_elsewhere, put_back):
    made = day(study := lab(path), 4)
    shutil.copy(path, older := path.with_name("older.db"))
    made += day(study, 4) + (day(lab(older, seed=2), n_elsewhere) if n_elsewhere else [])
    put_back(older, path)
    with pytest.warns(UserWarning, match="lacked 4 trials"):
        made += day(study, 2)
    assert points_of(study.result()) == points_of(load_result(path)) == sorted(made)
    assert study.evaluator.n_eval == lab(path).evaluator.n_eval == len(made)


@pytest.mark.filterwarnings("ignore:The table has corrected")
def test_results_and_corrections_since_the_copy_are_restored(path):
    day(study := lab(path), 2)
    points = study.ask(2)
    shutil.copy(path, older := path.with_name("older.db"))
    study.tell(measured(points))
    study.tell(study.result().to_frame("trials")[:1].assign(f1=7.0))
    before = study.result().evaluated.get("F")
    shutil.copy(older, path)
    with pytest.warns(UserWarning, match="older copy"):
        assert (study.result().evaluated.get("F") == before).all()
    study.save()
    assert (load_result(path).evaluated.get("F") == before).all() and before[0, 0] == 7
    assert len(lab(path).pending) == 0
