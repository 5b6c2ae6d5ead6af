import numpy as np
import pytest
from helpers import Made, MadeElementwise, parabolas, solve
from pymoo.core.variable import Real, Variable
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.problems.single.traveling_salesman import TravelingSalesman

from pymoo_hnpf import HNPF


class Order(Variable):
    pass


REFUSALS = [
    (lambda: Made(lambda X: parabolas(X).T), r'"F"\] is transposed'),
    (lambda: Made(lambda X: list(parabolas(X))), r'"F"\] is transposed'),
    (lambda: Made(G=lambda X: X.T, n_ieq_constr=3), r'"G"\] is transposed'),
    (lambda: Made(n_obj=3), "n_obj=3"),
    (lambda: MadeElementwise(n_obj=3), "n_obj=3"),
    (lambda: Made(G=lambda X: X), "n_ieq_constr=1"),
    (lambda: Made(G=lambda X: X, n_ieq_constr=0), "n_ieq_constr=0"),
    (lambda: Made(n_ieq_constr=2), r'never set out\["G"\]'),
    (lambda: Made(lambda X: None), r'never set out\["F"\]'),
    (lambda: Made(xl=np.array([0, 3, 0])), "Variable 1 .* xl > xu"),
    (lambda: Made(xl=np.zeros(2)), r"xl have shape \(2,\)"),
    (lambda: Made(lambda X: np.nan * parabolas(X)), "NaN or inf at all"),
    (lambda: Made(vars={"x": Real(bounds=(0, 1)), "tour": Order()}), "'tour' .* unsupported"),
    (lambda: Made(vtype=str), "vtype"),
    (lambda: Made(n_var=10**6), "limit of 20,000"),
    (lambda: Made(n_obj=100), "limit of 30"),
]


@pytest.mark.parametrize(("make", "cause"), REFUSALS)
def test_refused_before_the_budget_is_spent(make, cause):
    problem = make()
    with pytest.raises(ValueError, match=cause):
        solve(problem, ("n_eval", 50_000))
    assert problem.rows <= 1200


def test_permutations():
    with pytest.raises(ValueError, match="permutation"):
        solve(TravelingSalesman(np.eye(4)))
    with pytest.raises(ValueError, match="permutation"):
        HNPF(sampling=PermutationRandomSampling())


@pytest.mark.parametrize("kind", [Made, MadeElementwise])
def test_the_users_exception_arrives_with_its_traceback(kind):
    def simulate(X):
        if np.any(abs(X[..., 1]) < 1e-6):
            raise ZeroDivisionError("mesh collapsed")
        return parabolas(X)

    with pytest.raises(ZeroDivisionError, match="mesh collapsed") as caught:
        solve(kind(simulate))
    assert caught.traceback[-1].name == "simulate"
