import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve

from pymoo_hnpf import HNPF, load_result


def disturbed(noise):
    rng = np.random.default_rng(0)
    return lambda X: rng.normal(parabolas(np.asarray(X)), [0, noise])


@pytest.mark.parametrize("budget", [40, 150, 1500])
@pytest.mark.parametrize("noise", [0, 1e-5, 0.2])
def test_clear_noise_alone_leads_to_estimates(budget, noise):
    def callback(algorithm):  # The decision comes early, and a long noisy run is slow.
        if algorithm.evaluator.n_eval > 200:
            algorithm.termination.terminate()

    res = solve(Made(disturbed(noise)), ("n_eval", budget), n_points=10, callback=callback)
    assert ("estimates" in res.message) == ("F[1] is noisy" in res.message) == (noise > 0.1)
    assert np.array_equal(res.F[:, 0], parabolas(res.X)[:, 0])


def test_the_default_front_is_not_the_luckiest():
    problem = Made(disturbed(0.2))
    runs = [solve(problem, ("n_eval", 40), seed=seed) for seed in range(6)]
    errors = np.concatenate([(res.F - parabolas(res.X))[:, 1] for res in runs])
    assert errors.mean() > -0.35 * 0.2


def test_false_insists_on_measured_values_and_repeats_nothing():
    res = solve(Made(disturbed(0.2)), ("n_eval", 40), noisy=False)
    assert set(map(tuple, res.F)) <= set(map(tuple, res.evaluated.get("F")))
    assert len(res.evaluated) == 40
    assert "nois" not in res.message


def test_a_count_that_is_noisy_is_not_taken_for_a_change():
    rng = np.random.default_rng(0)
    problem = Made(lambda X: (4 * parabolas(np.asarray(X)) + rng.random((len(X), 2))).round() / 4)
    for seed in range(8):
        assert "changed" not in solve(problem, ("n_eval", 20), seed=seed).message


def test_a_study_remembers_that_it_has_found_noise(tmp_path):
    options = {"storage": tmp_path / "study.db", "n_points": 10}
    first = solve(problem := Made(disturbed(0.2)), ("n_eval", 30), **options)
    assert np.array_equal(load_result(tmp_path / "study.db").F, first.F)
    assert "estimates" in solve(problem, ("n_eval", 36), **options).message


def test_a_lab_is_never_asked_for_a_repeat():
    study, measure = HNPF(seed=1).setup(declared()), disturbed(0.5)
    for _ in range(6):
        points = study.ask(4)
        study.tell(points.set("F", measure(points.get("X"))))
    assert len(study.result().evaluated) == 24


def test_told_replicates_show_it():
    study, measure = HNPF(seed=1).setup(declared()), disturbed(0.5)
    points = study.ask(9)
    study.tell(points.set("F", measure(points.get("X"))))
    study.tell(points.set("F", measure(points.get("X"))))
    assert "F[1] is noisy" in study.result().message


def test_ripples_that_repeat_are_no_noise():
    problem = Made(lambda X: parabolas(np.asarray(X)) + 0.2 * np.sin(300 * X[:, 1:]))
    assert "noisy" not in solve(problem, ("n_eval", 60)).message
