"""Points are asked for while others are out, and their answers come singly and in any order."""

import numpy as np
import pytest
from helpers import Made, calls_in, declared, is_near_the_front, measured, parabolas, points_of
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real
from scipy.spatial.distance import pdist

from pymoo_hnpf import HNPF


def lab(budget=60, problem=None, seed=1, **options):
    return HNPF(30, **options).setup(
        problem or declared(), termination=("n_eval", budget), seed=seed
    )


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_asking_telling_and_withdrawing_spends_the_budget_once(seed):
    study, rng, out, told = lab(seed=seed), np.random.default_rng(seed), [], []
    while study.has_next():
        n = int(rng.integers(1, 7))
        assert len(pop := study.ask(n)) == min(n, 60 - len(told) - len(out))
        out += list(pop)
        if rng.random() < 0.2:
            study.withdraw(out.pop(0))
        rng.shuffle(out)
        for _ in range(rng.integers(len(out) + 1)):
            told.append(tuple(out[-1].X))
            study.tell(infills=measured(Population.create(out.pop())))
        assert sorted(tuple(p.X) for p in study.pending) == sorted(tuple(p.X) for p in out)
    res = study.result()
    assert points_of(res) == sorted(told) and len(told) == study.evaluator.n_eval == 60
    assert is_near_the_front(res)


def test_the_model_keeps_new_points_away_from_pending_ones():
    study = lab()
    study.tell(infills=measured(study.ask(20)))
    F = parabolas(np.concatenate([study.ask(1).get("X") for _ in range(12)]))
    on_front = F[np.sqrt(F).sum(axis=1) < 1.02]
    assert len(on_front) > 3 and np.sort(pdist(on_front))[1] > 0.01


def test_points_that_were_never_asked_for_are_taken_and_counted():
    study, X = lab(20), np.random.default_rng(0).uniform(-2, 2, (15, 3))
    study.tell(infills=measured(Population.new(X=X[:14])))
    pop = study.ask(3)
    study.tell(infills=measured(Population.new(X=X[14:])))
    assert len(study.pending) == 3 and len(study.ask(9)) == 2
    assert set(map(tuple, X)) == set(points_of(study.result()))
    assert np.sqrt(parabolas(pop.get("X"))).sum(axis=1).min() < 1.1  # The model has learned them.


def test_an_adjusted_point_replaces_the_one_that_was_asked_for():
    study = lab()
    pop = study.ask(5)
    study.tell(infills=measured(pop[:2].set("X", pop[:2].get("X").round(1))))
    assert np.array_equal(study.pending.get("X"), pop[2:].get("X")) and study.evaluator.n_eval == 2


def test_points_that_the_runs_evaluator_has_counted_count_once():
    study = lab(problem=(problem := Made()))
    for _ in range(3):
        study.evaluator.eval(problem, pop := study.ask(4))
        for point in pop:
            study.tell(infills=point)
    assert study.evaluator.n_eval == problem.rows == len(calls_in(study.result()))


def test_a_failed_first_answer_does_not_end_a_study_whose_other_points_are_out():
    study = lab(12)
    pop = measured(study.ask(12))
    study.tell(infills=pop[:1].set("F", np.full((1, 2), np.nan)))
    study.tell(infills=pop[1:])
    assert len(study.result().evaluated) == 12 and study.result().success


def test_the_corrector_leaves_pending_points_their_budget():
    study = lab(700, problem := Made())
    held = study.ask(25)
    while study.has_next() and len(pop := study.ask(4)):
        study.tell(infills=study.evaluator.eval(problem, pop))
    assert len(study.pending) == 25
    study.tell(infills=study.evaluator.eval(problem, held))
    res = study.result()
    assert study.evaluator.n_eval == problem.rows <= 700 and res.certified.any()


def test_a_small_space_is_not_taken_for_exhausted_while_its_points_are_out():
    study = lab(problem=declared(xl=0, xu=2, vtype=int))
    study.tell(infills=measured(study.ask(20)))
    assert len(rest := study.ask(20)) == 7 and len(study.ask(1)) == 0
    study.tell(infills=measured(rest[:3]))
    study.withdraw(rest[3:].get("X"))
    assert study.has_next() and len(study.ask(20)) == 4


def test_mixed_points_can_be_pending():
    kinds = {"t": Real(bounds=(0, 1)), "metal": Choice(options=["tin", "lead"])}
    study = lab(problem=Problem(vars=kinds, n_obj=2))
    pop = study.ask(3)
    study.withdraw(pop[0])
    study.tell(infills=pop[1:2].set("F", np.ones((1, 2))))
    assert list(study.pending.get("X")) == [pop[2].X]


def test_a_study_goes_on_after_ten_empty_answers():
    study = lab(30, batch_size=8)
    with pytest.warns(UserWarning, match="got no point 10 times"):
        while study.has_next():
            study.tell(infills=study.ask()[:0])
    study.tell(infills=measured(study.ask()))
    while study.has_next():
        study.tell(infills=measured(study.ask()))
    assert len(study.result().evaluated) == 30


def test_polling_with_no_answers_ends_nothing():
    study = lab()
    pop = study.ask(3)
    for _ in range(15):
        study.tell(infills=pop[:0])
    assert study.has_next() and len(study.pending) == 3


def test_bad_requests_are_refused_and_change_nothing():
    study = lab()
    pop = study.ask(3)
    with pytest.raises(ValueError, match="n=0 is not valid"):
        study.ask(0)
    with pytest.raises(ValueError, match="not pending"):
        study.withdraw([pop[0].X, [0, 0, 0]])
    with pytest.raises(ValueError, match="lacks F"):
        study.tell(infills=pop)
    assert np.array_equal(study.pending.get("X"), pop.get("X"))


def test_verbose_counts_the_trials_and_the_time_left(capsys, monkeypatch):
    now = [1000.0]
    monkeypatch.setattr("time.time", lambda: now[0])
    study = HNPF().setup(declared(), termination=("n_eval", 30), verbose=True)
    pop = measured(study.ask(14))
    pop[0].F, now[0] = np.full(2, np.nan), 1600.0
    study.tell(infills=pop[:10])
    _, header, _, row = (map(str.strip, x.split("|")) for x in capsys.readouterr().out.splitlines())
    expected = {"done": "9", "failed": "1", "pending": "4", "time left": "0:20:00"}
    assert expected.items() <= dict(zip(header, row, strict=True)).items()


def test_points_that_went_through_a_spreadsheet_are_recognised_or_named():
    study = lab(12)
    X = study.ask(12).get("X")
    study.tell(infills=measured(Population.new(X=X[:8].round(4))))
    assert np.array_equal(study.pending.get("X"), X[8:])
    study.tell(infills=measured(Population.new(X=X[8:10] / 2)))
    with pytest.warns(UserWarning, match="held by 4 pending points.*withdraw"):
        assert len(study.ask(2)) == 0


@pytest.mark.parametrize("is_reopened", [False, True])
def test_the_message_says_that_the_termination_ended_a_study_only_once_it_has(
    is_reopened, tmp_path
):
    study = lab(storage=tmp_path / "lab.db")
    points = measured(study.ask(60))
    points[0].F = np.full(2, np.nan)
    for told, is_over in [(points[:10], False), (points[10:59], False), (points[59:], True)]:
        study.tell(infills=told)
        study = lab(storage=tmp_path / "lab.db") if is_reopened else study
        message = study.result().message
        assert "1 evaluation was unusable" in message
        assert ("termination ended" in message) == ("larger budget" in message) == is_over
        assert ("termination" in message) == is_over
        assert ("unfinished" in message) == study.has_next() == (not is_over)
