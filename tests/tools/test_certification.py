import numpy as np
import pytest
from helpers import Made, parabolas

from pymoo_hnpf import certify


def tilted(X):
    """The parabolas, with further variables that press against their lower bounds."""
    return parabolas(X[:, :1]) + X[:, 1:].sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("gap", "passes"), [(1e-9, True), (1e-7, True), (1e-3, False)])
def test_a_bound_counts_by_its_distance(gap, passes):
    X = np.column_stack([np.linspace(0.1, 0.9, 5), np.full((5, 5), gap)])
    assert (certify(Made(tilted, n_var=6, xl=0, xu=1), X).certified == passes).all()


def test_a_near_bound_does_not_hide_a_slope_that_leads_away_from_it():
    problem = Made(lambda X: tilted(X) - 2 * X[:, -1:], n_var=6, xl=0, xu=1)
    assert not certify(problem, np.r_[0.5, np.full(5, 1e-8)][None]).certified.any()


@pytest.mark.parametrize(("name", "size"), [("girder", 8), ("dispatch", 30), ("tram", 15)])
def test_the_points_of_ipopt_pass(name, size, monkeypatch):
    pytest.importorskip("casadi")
    from comparisons import ipopt, nonlinear_programs

    monkeypatch.setitem(ipopt.QUIET, "bound_relax_factor", 0)
    problem = getattr(nonlinear_programs, name)(size)
    assert certify(problem, ipopt.Sweep(problem, 12).X[1:-1]).certified.mean() >= 0.8


def test_each_refusal_has_its_reason():
    def function(X):
        return np.where(X[:, :1] < -1, np.nan, parabolas(X))

    problem = Made(function, G=lambda X: X[:, 0] - 0.75)
    X = [[0.5, 0, 0], [0.5, 1, 0], [1, 0, 0], [3, 0, 0], [-1.5, 0, 0]]
    passed, *reasons = certify(problem, X).reasons
    causes = "not stationary", "Infeasible: G[0] is 0.25", "outside the bounds", "NaN"
    assert passed is None
    assert all(cause in reason for cause, reason in zip(causes, reasons, strict=True))
