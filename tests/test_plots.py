import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import Made, MadeElementwise, parabolas, solve
from pymoo.core.variable import Choice, Real
from pymoo.decomposition.asf import ASF
from pymoo.indicators.hv import HV
from pymoo.indicators.igd import IGD
from pymoo.mcdm.high_tradeoff import HighTradeoffPoints
from pymoo.mcdm.pseudo_weights import PseudoWeights
from pymoo.visualization.heatmap import Heatmap
from pymoo.visualization.pcp import PCP
from pymoo.visualization.petal import Petal
from pymoo.visualization.radviz import Radviz
from pymoo.visualization.scatter import Scatter

from pymoo_hnpf import plots


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("case", ["case3", "case4", "case5"])
@pytest.mark.parametrize("name", plots.__all__)
def test_every_plot_draws(name, case, solved):
    grid = np.atleast_2d(getattr(plots, name)(solved(case)))
    grid[0, 0].figure.canvas.draw()
    assert all(ax.has_data() for ax in grid.flat)
    assert all(ax.get_xlabel() for ax in grid[-1]) and all(ax.get_ylabel() for ax in grid[:, 0])


def test_the_layers_are_the_results_points(solved):
    res, ax = solved("case3"), plt.subplots()[1]
    assert plots.objective_space(res, ax=ax) is ax
    for layer, F in zip(ax.collections, (res.sample_F, res.weak_F, res.F), strict=True):
        assert np.array_equal(layer.get_offsets(), F)
    assert plots.objective_space(solved("case4")).name == "3d"


def test_refusals():
    res = solve(Made(), classifier=False)
    with pytest.raises(ValueError, match="classifier=True"):
        plots.loss(res)
    with pytest.raises(ValueError, match="columns"):
        plots.variable_space(res, columns=[0, 7])


@pytest.mark.parametrize("make", [Scatter, PCP, Radviz, Heatmap, lambda: Petal(bounds=[0, 1])])
def test_pymoos_plots(make, solved, tmp_path):
    plot, F = make(), solved("case4").F
    plot.add(F[:2] if isinstance(plot, Petal) else F[::20]).save(tmp_path / "plot.png")
    assert np.ravel(plot.ax)[0].has_data()


def test_pymoos_indicators_and_decision_making():
    res = solve(Made(), n_points=101)
    assert HV(np.ones(2))(res.F) == pytest.approx(5 / 6, abs=0.01)
    assert IGD(np.array([[0.25, 0.25]]))(res.F) < 0.01
    even = np.array([0.5, 0.5])
    for index in (PseudoWeights(even).do(res.F), ASF().do(res.F, even).argmin()):
        assert res.X[index, 0] == pytest.approx(0.5, abs=0.02)
    knee = solve(Made(lambda X: np.abs(X[:, :1] - [0, 1]) + 0.8 * np.abs(X[:, :1] - 0.5), n_var=1))
    assert abs(knee.X[HighTradeoffPoints()(knee.F), 0] - 0.5).min() < 0.05


def test_progress_is_the_hypervolume_of_all_that_was_evaluated_by_then():
    res = solve(Made(), ("n_eval", 60))
    counts, volumes = plots.progress(res).lines[0].get_data()
    P = (res.to_frame("trials")[["f1", "f2"]].to_numpy() - res.F.min(axis=0)) / np.ptp(
        res.F, axis=0
    )
    expected = [HV(ref_point=np.full(2, 1.1))(P[: int(count)]) for count in counts[1:]]
    assert counts[-1] == 60 and volumes[1:] == pytest.approx(expected) and volumes[-1] > 0.9


def test_the_map_of_one_variable_is_a_curve_that_is_high_on_the_pareto_set():
    ax = plots.probability_map(solve(Made(n_var=1)))
    x, probability = ax.lines[0].get_data()
    assert probability[(x > 0.05) & (x < 0.95)].min() > 0.5
    assert probability[(x < -0.1) | (x > 1.1)].max() < 0.5


def test_names_label_the_axes_and_stay_text():
    res = solve(Made(), names={"f1": "Cost ($) per $\\x", "f2": "_wear", "x2": "Filler"})
    for ax in plots.objective_space(res), plots.certificates(res), plots.weights(res):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() == r"Cost (\$) per \$\x"
    assert len(ax.get_legend().get_texts()) == 2
    assert plots.variable_space(res, columns=(0, 1)).get_ylabel() == "Filler"


def test_progress_follows_the_estimates_and_not_the_luckiest_measurements():
    rng = np.random.default_rng(0)
    res = solve(Made(lambda X: rng.normal(parabolas(np.asarray(X)), 0.2)), ("n_eval", 60))
    volume = HV(ref_point=np.full(2, 1.1))
    lucky, returned = (
        volume((F - res.F.min(axis=0)) / np.ptp(res.F, axis=0))
        for F in (res.evaluated.get("F"), res.F)
    )
    last = plots.progress(res).lines[0].get_ydata()[-1]
    assert abs(last - returned) < 0.3 * (lucky - returned)


def test_options_label_their_axis_in_order_and_a_logarithm_has_its_own(rough_maps):
    kinds = {"size": Choice(options=[8, 2, 32]), "rate": Real(bounds=(1e-4, 1))}
    problem = MadeElementwise(lambda x: [x["size"] + x["rate"], 1 / x["rate"]], vars=kinds)
    res = solve(problem, ("n_eval", 20), log=["rate"])
    for ax in plots.variable_space(res), plots.probability_map(res):
        assert [label.get_text() for label in ax.get_xticklabels()] == ["2", "8", "32"]
        assert ax.get_yscale() == "log"
        places, rates = ax.collections[-1].get_offsets().T
        assert [[2, 8, 32][int(place)] for place in places] == [x["size"] for x in res.X]
        assert rates.tolist() == [x["rate"] for x in res.X]
