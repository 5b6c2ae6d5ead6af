"""A quick use of every dependency but torch. It writes into the current folder."""

from importlib.util import find_spec

import matplotlib.pyplot as plt
import numpy as np
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint

from pymoo_hnpf import HNPF, load_result, pareto_filter, plots

assert find_spec("torch") is None

res = minimize(get_problem("zdt1"), HNPF(), seed=1)
assert len(res.F) == 1000 and res.certified.mean() > 0.98, res.message
np.testing.assert_allclose(res.F[:, 1], 1 - np.sqrt(res.F[:, 0]), atol=1e-4)

res = minimize(get_problem("welded_beam"), HNPF(100), seed=1)
assert len(res.F) == 100 and res.certified.mean() > 0.9 and (res.G <= 0).all(), res.message

rule = LinearConstraint([[1, 1]], ub=4)
ruled = minimize(get_problem("bnh"), HNPF(10, known_constraints=rule), ("n_eval", 20), seed=1)
assert (ruled.X.sum(axis=1) <= 4).all() and np.isfinite(ruled.predict(ruled.X)).all()

res.save("front.npz")
assert np.array_equal(load_result("front.npz").X, res.X)

options = {"storage": "study.db", "workers": 2, "timeout": 60}
minimize(get_problem("bnh"), HNPF(**options), ("n_eval", 12))
# One of the twelve calls repeats a point, to test for noise.
assert np.isfinite(load_result("study.db").evaluated.get("F")).sum() == 2 * 11

with open("runs.csv", "w", encoding="cp1252") as file:
    file.write("Größe;x2;f1;f2;g1;g2\n1,5;2;3;4;-1;-1\n")
given = HNPF(evaluated="runs.csv", names={"x1": "Größe"}).setup(get_problem("bnh"))
assert given.result().X.tolist() == [[1.5, 2]]

plots.objective_space(res).figure.savefig("front.png")
assert plt.imread("front.png").std() > 0

for width in (255, 256, 257, 600):
    corners = np.eye(width)[-3:]
    assert pareto_filter(np.vstack([corners + 1, corners])).tolist() == [False] * 3 + [True] * 3

print("The lowest versions work.")
