"""A call that is refused, or that only reads, leaves a study as it was."""

import numpy as np
import pytest
from helpers import Made, measured, parabolas, query, solve
from pymoo.core.population import Population

from pymoo_hnpf import HNPF, NBI, WSM, load_result

REFUSED = [
    lambda study: study.tell(),
    lambda study: study.tell(Population.new(X=np.zeros((1, 3)), F=np.zeros((1, 7)))),
    lambda study: study.withdraw(np.zeros((1, 3))),
]


@pytest.mark.parametrize("call", REFUSED)
def test_a_changed_problem_gets_no_certificate_after_a_refusal(call):
    shift = np.zeros(1)
    study = HNPF(8, classifier=False, gradient="finite-difference")
    study.setup(Made(lambda X: parabolas(X) + shift), seed=1)
    while study.opt is None or not study.opt.get("certified").any():
        study.next()
    shift += 3
    for _ in range(2):
        with pytest.raises(ValueError):
            call(study)
        assert not study.result().certified.any() and "changed" in study.result().message


def test_a_finished_study_stays_so_after_a_refusal(tmp_path):
    options = {"classifier": False, "storage": (path := tmp_path / "study.db")}
    ran = solve(Made(), n_points=8, **options).algorithm
    for study in ran, HNPF(8, **options).setup(Made()):
        for call in REFUSED:
            with pytest.raises(ValueError):
                call(study)
        assert study.result().certified.all() and not study.has_next()
        assert query(path, "SELECT value FROM study WHERE name = 'state'") == [("finished",)]


def test_reading_after_another_run_neither_evaluates_nor_writes(tmp_path):
    options = {"classifier": False, "storage": (path := tmp_path / "study.db")}
    first = solve(Made(), n_points=8, **options).algorithm
    solve(Made(), n_points=25, **options)
    before = path.read_bytes(), first.problem.rows
    first.result()
    assert (path.read_bytes(), first.problem.rows) == before and len(load_result(path).X) == 25


@pytest.mark.parametrize("kind", [WSM, NBI])
def test_a_sweep_takes_only_the_points_that_it_asked_for(kind):
    sweep = kind(5).setup(Made(), seed=1)
    with pytest.raises(ValueError, match="from ask"):
        sweep.tell(measured(Population.new(X=np.zeros((1, 3)))))
    sweep.tell(points := measured(sweep.ask()))
    with pytest.raises(ValueError, match="from ask"):
        sweep.tell(points)
