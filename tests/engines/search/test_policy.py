"""The order of a run's phases, as a callback sees it."""

import re

import pytest
from helpers import Made, parabolas
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from pymoo_hnpf import HNPF
from pymoo_hnpf.engines.search import budget, engine, policy
from pymoo_hnpf.engines.search.state import Phase


def phases(problem, termination=None, **options):
    seen = []

    def note(algorithm):
        seen.append(algorithm.study.engine.phase)

    minimize(problem, HNPF(60, **options), termination, seed=1, callback=note)
    return " ".join(seen) + " "


def test_a_smooth_run_explores_and_then_only_fills():
    assert re.fullmatch(r"(correct |explore )*explore (correct )+", phases(Made()))


def test_a_small_budget_goes_to_the_model_alone():
    seen = phases(Made(), ("n_eval", 60), gradient="finite-difference")
    assert re.fullmatch(r"(sample )+(model )+", seen)


def test_without_gradients_the_corrector_never_runs():
    seen = phases(Made(lambda X: parabolas(X.round(1))))
    assert "explore" in seen and "sketch" in seen and "correct" not in seen


@pytest.mark.parametrize("limit", [400, 2500, 7000])
def test_the_corrector_gets_a_round_only_if_it_can_pay_for_a_point(limit, monkeypatch):
    def recorded(context, state):
        phase = policy.next_phase(context, state)
        if phase in (Phase.CORRECT, Phase.DENSIFY):
            spare.append(budget.for_corrector(context, state) - state.work.cost_per_point)
        return phase

    spare = []
    monkeypatch.setattr(engine, "next_phase", recorded)
    minimize(Made(), HNPF(5000), ("n_eval", limit), seed=1)
    assert min(spare) >= 0


def test_every_phase_has_one_step():
    assert sorted([*engine.ASKING, *engine.BATCHES, *engine.PLANS, Phase.DONE]) == sorted(Phase)


def test_a_corrector_that_creeps_leaves_exploring_its_turn():
    """On Kursawe's cusps, differences keep the first tasks busy until the budget ends."""
    problem, options = get_problem("kursawe"), {"gradient": "finite-difference", "batch_size": 100}
    assert re.search("model .*explore", phases(problem, ("n_eval", 5500), **options))
