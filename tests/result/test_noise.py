import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve

from pymoo_hnpf import HNPF


def disturbed(noise):
    rng = np.random.default_rng(0)
    return lambda X: rng.normal(parabolas(np.asarray(X)), [0, noise])


@pytest.mark.parametrize("budget", [80, 150, 1500], ids=["the model", "repeats", "differences"])
@pytest.mark.parametrize("noise", [0, 1e-5, 0.2])
def test_clear_noise_alone_is_named(budget, noise):
    message = solve(Made(disturbed(noise)), ("n_eval", budget), n_points=10).message
    assert ("noisy=True" in message) == ("F[1]" in message) == (noise > 0.1)


def test_told_replicates_show_it():
    study, measure = HNPF(seed=1).setup(declared()), disturbed(0.5)
    points = study.ask(9)
    study.tell(points.set("F", measure(points.get("X"))))
    study.tell(points.set("F", measure(points.get("X"))))
    assert "F[1] is noisy" in study.result().message


def test_ripples_that_repeat_are_no_noise():
    problem = Made(lambda X: parabolas(np.asarray(X)) + 0.2 * np.sin(300 * X[:, 1:]))
    assert "noisy" not in solve(problem, ("n_eval", 120)).message
