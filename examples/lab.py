"""A lab's day. Run it each morning: it takes in the results in plan.csv, and writes the next plan.

An experiment stays in the plan, with what it has so far, until all its results are in. The sheet of
earlier runs has made-up figures, and may be corrected at any time. With --pretend, a formula does
the lab's part and fills in the plan.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from pymoo.core.problem import Problem
from scipy.optimize import LinearConstraint

from pymoo_hnpf import HNPF

SETTINGS, PLAN = ["Resin (%)", "Filler (%)", "Fibre (%)", "Cure °C"], Path("plan.csv")


def pretend(plan):
    resin, filler, fibre, cure = plan[SETTINGS].to_numpy().T
    cost = 0.035 * resin + 0.005 * filler + 0.06 * fibre + 0.002 * cure
    scrap = 25 * np.exp(-fibre / 25) + (filler / 25) ** 2 + ((cure - 145) / 19) ** 2
    return plan.assign(Cost=cost.round(2), Yield=(100 - scrap).round(1))


if PLAN.exists() and "--pretend" in sys.argv:
    pretend(pd.read_csv(PLAN)).to_csv(PLAN, index=False)

recipe = Problem(n_var=4, n_obj=2, xl=np.array([30, 0, 0, 90]), xu=np.array([80, 60, 40, 180]))
study = HNPF(
    20,
    storage="recipes.db",
    evaluated=Path(__file__).with_name("earlier_runs.csv"),
    names=dict(
        zip(["x1", "x2", "x3", "x4", "f1", "f2"], [*SETTINGS, "Cost", "Yield"], strict=True)
    ),
    maximize=["Yield"],
    steps=dict(zip(SETTINGS, [1, 1, 1, 5], strict=True)),
    known_constraints=LinearConstraint([[1, 1, 1, 0]], 100, 100),
    at_most={"Cost": 4},
).setup(recipe, termination=("n_eval", 30), seed=1)

if PLAN.exists():
    study.tell(PLAN)
if len(study.pending) < 6:
    study.ask(6 - len(study.pending))
res = study.result()
res.to_frame("pending").to_csv(PLAN, index=False, encoding="utf-8-sig")
print(res.to_frame()[[*SETTINGS, "Cost", "Yield"]], res.message, sep="\n")
print(f"{PLAN} has {len(study.pending)} experiments to make.")
