"""Solves Tanaka's problem with HNPF and with NSGA-II, prints the figures, and draws both fronts."""

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.visualization.scatter import Scatter

from pymoo_hnpf import HNPF, compare
from pymoo_hnpf.problems import get_problem

problem = get_problem("case3")
algorithms = {"HNPF": HNPF(), "NSGA-II": NSGA2()}
table = compare(problem, algorithms, 30_000, reference=problem.pareto_front(10_000))
print(table)

plot = Scatter(title="Tanaka's problem", legend=True)
plot.add(table.results["HNPF"][0].F, s=4, label="HNPF")
plot.add(table.results["NSGA-II"][0].F, s=40, facecolors="none", edgecolors="red", label="NSGA-II")
plot.save("demo.png")
table.results["HNPF"][0].to_html("demo.html")
print("Wrote demo.png, and demo.html to browse the front")
