"""What the model says it has learned, against functions whose answers are known."""

import numpy as np
import pytest
from helpers import Made, MadeElementwise, declared, measured, parabolas, solve
from pymoo.core.population import Population
from pymoo.core.problem import Problem
from pymoo.core.variable import Choice, Real

from pymoo_hnpf import HNPF, load_result, plots
from pymoo_hnpf.front.indicators import hypervolume


def from_a_sample(function, count, n_var=4, **options):
    X = np.random.default_rng(0).random((count, n_var))
    given = Population.new(X=X, F=np.column_stack(function(X)))
    return HNPF(evaluated=given, **options).setup(declared(n_var=n_var, xl=0, xu=1)).result()


@pytest.fixture(scope="module")
def half_learned():
    """The first objective is linear, and the second as good as random."""
    return from_a_sample(lambda X: [X @ [3, 0, 1, 0], np.sin(1e6 * X.sum(axis=1))], 40)


def test_shares_are_those_of_the_variances_and_a_useless_model_gives_none(half_learned):
    with pytest.warns(UserWarning, match="does not predict f2"):
        shares = half_learned.importance()
    np.testing.assert_allclose(shares[0], [0.9, 0, 0.1, 0], atol=0.03)
    assert np.isnan(shares[1]).all()
    found = half_learned.validate()
    assert found.r2[0] > 0.99
    assert found.r2[1] < 0.25
    assert found.covered.min() >= 0.8


def test_the_plots_draw_what_was_learned_and_say_what_was_not(half_learned):
    ax = plots.importance(half_learned)
    assert [label.get_text() for label in ax.get_yticklabels()][:2] == ["x1", "x3"]
    assert "does not predict" in ax.get_legend().get_texts()[1].get_text()
    (line,), (useless,) = (
        (row[0].lines for row in plots.effects(half_learned, [0])[:1]),
        plots.effects(half_learned, [0])[1],
    )
    np.testing.assert_allclose(line[0].get_ydata(), 3 * line[0].get_xdata() + 0.5, atol=0.1)
    assert (len(useless.lines), len(useless.texts)) == (0, 1)
    assert plots.validation(half_learned)[0].get_title().startswith("R² 1.00")


def test_an_interaction_counts_for_both_variables_of_a_maximised_objective(tmp_path):
    def function(X):
        return [(X[:, 0] - 0.5) * (X[:, 1] - 0.5), X[:, 3]]

    from_a_sample(function, 40, maximize=["f1"]).save(tmp_path / "front.npz")
    shares = load_result(tmp_path / "front.npz").importance()
    np.testing.assert_allclose(shares, [[0.5, 0.5, 0, 0], [0, 0, 0, 1]], atol=0.08)


def test_too_few_evaluations_are_no_basis_for_a_test():
    with pytest.raises(ValueError, match="takes 8 usable evaluations, not 5"):
        from_a_sample(lambda X: X.T[:2], 5).validate()


def test_constraints_are_predicted_by_name():
    res = solve(Made(G=lambda X: X[:, 0] * X[:, 1] - 0.2), ("n_eval", 30))
    mean, deviation = res.predict([[1, 1, 0], [0, 1, 1]], outputs="G")
    np.testing.assert_allclose(mean, [[0.8], [-0.2]], atol=0.02)
    assert deviation.max() < 0.1
    with pytest.raises(ValueError, match=r"one of this problem's, \['F', 'G'\]"):
        res.predict([[1, 1, 0]], outputs="H")


OFFSETS = {"a": 0.6, "b": 0.3, "c": 0.5, "d": 0.0}


def coated(x):
    return parabolas(np.array([x["t"], OFFSETS[x["resin"]]]))


@pytest.mark.parametrize("seed", range(3))
def test_an_untried_option_is_in_doubt_and_gets_tried(seed):
    def kinds(options):
        return {"resin": Choice(options=list(options)), "t": Real(bounds=(0, 1))}

    earlier = solve(MadeElementwise(coated, vars=kinds("abc")), ("n_eval", 20), seed=seed).to_frame(
        "trials"
    )
    study = HNPF(evaluated=earlier).setup(
        Problem(vars=kinds("abcd"), n_obj=2), termination=("n_eval", 8), seed=seed
    )
    mean, deviation = study.result().predict([point := {"resin": "d", "t": 0.5}])
    assert (abs(mean - coated(point)) < 4 * deviation).all()
    assert "d" in {x["resin"] for x in study.ask(8).get("X")}


@pytest.mark.parametrize("seed", range(3))
def test_the_expected_gain_is_about_what_more_evaluations_add(seed):
    first = solve(Made(), ("n_eval", 22), seed=seed)
    second = solve(Made(), ("n_eval", 21), seed=seed, evaluated=first)  # One is a repeat.
    before, after = (
        hypervolume((res.F - first.F.min(axis=0)) / np.ptp(first.F, axis=0))
        for res in (first, second)
    )
    assert 1 / 2 < first.expected_gain / (after / before - 1) < 2


def test_a_study_that_is_opened_each_day_says_when_to_stop(tmp_path):
    def opened():
        return HNPF(storage=tmp_path / "lab.db").setup(
            declared(), termination=("n_eval", 500), seed=1
        )

    messages = []
    for size in 10, 5, 40, 60:
        (study := opened()).tell(measured(study.ask(size)))
        messages.append((res := opened().result()).message)
    assert "20 more evaluations are expected to add" in messages[0]
    assert "under 0.5%" not in messages[0]
    assert "under 0.5%" in messages[-1]
    res.save(tmp_path / "front.npz")
    assert load_result(tmp_path / "front.npz").expected_gain == res.expected_gain
    assert load_result(tmp_path / "lab.db").expected_gain < 0.005
