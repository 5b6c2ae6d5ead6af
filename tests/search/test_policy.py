from dataclasses import fields
from itertools import product

import pytest

from pymoo_hnpf.search.policy import choose
from pymoo_hnpf.search.situation import Situation
from pymoo_hnpf.search.state import Phase


@pytest.mark.parametrize(
    ("facts", "phase"),
    [
        ("", Phase.DONE),
        ("exhausted sampling exploring", Phase.DONE),
        ("can_switch exploring", Phase.SWITCH),
        ("can_switch work_is_due", Phase.CORRECT),
        ("sampling modelling -started", Phase.SAMPLE),
        ("modelling -started exploring", Phase.MODEL),
        ("-started exploring", Phase.START),
        ("-started -can_start exploring", Phase.DONE),
        ("modelling wound_up queued", Phase.MODEL),
        ("exploring", Phase.EXPLORE),
        ("exploring work_is_due", Phase.CORRECT),
        ("exploring work_is_due exploring_is_owed", Phase.EXPLORE),
        ("exploring_is_owed work_is_due", Phase.CORRECT),
        ("exploring -planned", Phase.FILL),
        ("-planned busy work_is_due", Phase.CORRECT),
        ("exploring can_densify", Phase.EXPLORE),
        ("can_densify can_polish", Phase.DENSIFY),
        ("can_polish", Phase.POLISH),
        ("can_polish short_of_points", Phase.WIND_UP),
        ("out_of_budget work_is_due", Phase.WIND_UP),
        ("out_of_budget exploring", Phase.EXPLORE),
        ("out_of_budget wound_up -planned", Phase.FILL),
        ("out_of_budget wound_up queued work_is_due", Phase.SKETCH),
        ("wound_up can_densify can_polish", Phase.DONE),
        ("-has_gradients queued work_is_due", Phase.SKETCH),
    ],
)
def test_the_first_step_that_is_wanted(facts, phase):
    now = Situation(**{fact.lstrip("-"): fact[0] != "-" for fact in facts.split()})
    assert choose(now).phase is phase


def test_the_corrector_never_runs_without_budget():
    names = [field.name for field in fields(Situation)]
    for values in product([False, True], repeat=len(names)):
        now = Situation(**dict(zip(names, values, strict=True)))
        if now.out_of_budget or now.wound_up:
            assert choose(now).phase not in (Phase.CORRECT, Phase.DENSIFY, Phase.POLISH)
