import numpy as np
import pytest
from helpers import PARABOLAS, Made
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus

from pymoo_hnpf import HNPF, WSM, compare


@pytest.fixture(scope="module")
def table():
    algorithms = {"HNPF": HNPF(200), "NSGA-II": NSGA2(), "<WSM>": WSM(10, n_starts=1)}
    return compare(Made(), algorithms, 2000, seeds=[4, 5], reference=PARABOLAS, progress=False)


def test_figures_agree_with_pymoos_indicators(table):
    for name, figures in table.figures.items():
        fronts = [res.F for res in table.results[name]]
        np.testing.assert_allclose(figures["IGD+"], [IGDPlus(PARABOLAS)(F) for F in fronts])
        np.testing.assert_allclose(
            figures["hypervolume"], [HV(np.array([1.1, 1.1]))(F) for F in fronts]
        )
        assert (figures["evaluations"] <= 2000).all()
    assert (table.figures["HNPF"]["certified"] > 0.95).all()
    assert (table.figures["NSGA-II"]["certified"] < 0.1).all()


def test_it_prints_and_plots(table):
    lines = str(table).splitlines()
    assert len(lines) == 5 and len(set(map(len, lines))) == 1 and "largest gap" in lines[0]
    assert "<td>&lt;WSM&gt;</td>" in table._repr_html_()
    assert [ax.get_title().split(":")[0] for ax in table.plot()] == list(table.figures)


def test_the_default_reference_is_the_merged_results(connections):
    table = compare(Made(), [HNPF(20)], 1000, seeds=1)
    assert table.figures["HNPF"]["IGD+"] == [0] and not connections


def test_an_algorithm_that_finds_nothing_feasible():
    table = compare(Made(G=lambda X: 1 + X[:, 0] ** 2), [NSGA2()], 200, seeds=1, progress=False)
    assert table.figures["NSGA2"]["points"] == [0] and "inf" in str(table)


@pytest.mark.parametrize(
    "bad", [{"algorithms": [HNPF]}, {"seeds": 0}, {"reference": [[1, 2, 3]]}, {"n_eval": 0}]
)
def test_bad_arguments(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        compare(Made(), **{"algorithms": [HNPF()], **bad})
