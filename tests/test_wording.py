import numpy as np
import pytest
from helpers import Made, solve
from pymoo.algorithms.moo.nsga2 import NSGA2

from pymoo_hnpf import compare
from pymoo_hnpf.optimality.certificate import REASONS
from pymoo_hnpf.wording import agreeing


@pytest.mark.parametrize("reason", REASONS.values())
def test_a_reason_agrees_with_its_count(reason):
    one, many = (agreeing(count, reason) for count in (1, 2))
    assert one.split()[0] in ("comes", "is", "lies", "has")
    assert many.split()[0] in ("come", "are", "lie", "have")
    assert "|" not in one + many


def test_one_point_on_a_plateau_is_spoken_of_as_one():
    message = solve(Made(lambda X: np.ones((len(X), 2))), ("n_eval", 30)).message
    assert message.startswith("1 point, 0 certified")


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compare_draws_its_bar_in_a_terminal_alone(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: is_terminal)
    drawn = []
    monkeypatch.setattr(
        "pymoo.util.display.progress.ProgressBar.set", lambda _, done: drawn.append(done)
    )
    compare(Made(), [NSGA2(10)], 20, seeds=2)
    assert drawn == [0.5, 1] * is_terminal
    assert is_terminal or capsys.readouterr() == ("", "")
