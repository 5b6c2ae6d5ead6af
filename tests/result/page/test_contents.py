import base64
import json
import re
import zlib
from collections import Counter

import numpy as np
import pytest
from helpers import Made, declared, parabolas, solve
from pymoo.core.population import Population

from pymoo_hnpf import HNPF, load_result


def page_of(res, folder):
    """Its data, and its table by columns."""
    res.to_html(path := folder / "page.html")
    assert path.stat().st_size < 7e6
    data = json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])
    table = {}
    for column in data["columns"]:
        values, labels = (
            np.frombuffer(zlib.decompress(base64.b64decode(column["values"]))),
            column["labels"],
        )
        table[column["name"]] = (
            [labels[int(v)] if v == v else None for v in values] if labels else values
        )
    return data, table


def test_each_trial_has_its_kind_and_a_running_study_counts_those_pending(tmp_path):
    X = np.array([[0, 0, 0], [0.5, 0, 0], [1, 0, 0], [1, 1, 0], [0.2, 0, 0], [2, 2, 2], [0, 0, 0]])
    F, G = parabolas(X) + np.array([0, 0, 0, 0, 0, np.nan, 0.02])[:, None], X[:, :1] == 0.2
    study = HNPF(
        2, storage=tmp_path / "study.db", evaluated=Population.new(X=X, F=F, G=G - X[:, 1:2] / 9)
    )
    study.setup(declared(n_ieq_constr=1), termination=("n_eval", 20)).ask(3)
    data, table = page_of(load_result(tmp_path / "study.db"), tmp_path)
    kinds = {
        "uncertified": 2,
        "measurement": 2,
        "not returned": 1,
        "dominated": 1,
        "infeasible": 1,
        "failed": 1,
    }
    assert Counter(table["status"]) == kinds
    assert "The search is waiting for 3 trials." in data["summary"]
    assert data["notes"] == []
    assert table["f1"][:2].tolist() == [0.01, 1] and "unfinished" in data["summary"][-1]


@pytest.mark.parametrize("n_var", [3, 120])
def test_a_long_log_is_thinned_to_fit_and_says_so(n_var, tmp_path):
    X = np.random.default_rng(0).random((14_000, n_var))
    F = np.column_stack([X[:, 0], 1 - X[:, 0]]) + (np.arange(len(X)) >= 10_000)[:, None]
    given = Population.new(X=X, F=F)
    res = HNPF(10_000, evaluated=given).setup(declared(n_var=n_var)).result()
    data, table = page_of(res, tmp_path)
    front = np.array(table["status"]) == "uncertified"
    assert (front.sum() == len(res.F)) == (n_var == 3) and front.sum() > 2000
    assert len(data["notes"]) == 1 + (n_var > 3) and "other trials" in data["notes"][-1]
    assert np.diff(np.r_[0, np.sort(table["f1"][front]), 1]).max() < 0.005
    np.testing.assert_array_equal(table["x2"], X[table["trial"].astype(int), 1])


@pytest.mark.parametrize(
    ("problem", "name"),
    [
        (Made(lambda X: parabolas(X)[:, 0], n_obj=1), "least f1"),
        (Made(G=lambda X: 1 + X[:, 0] ** 2), "least violation"),
        (Made(lambda X: np.cos(X[:, :1] + np.arange(8)), n_obj=8), "score (%)"),
    ],
)
def test_progress_is_measured_by_what_the_run_has(problem, name, tmp_path):
    progress = page_of(solve(problem, ("n_eval", 16)), tmp_path)[0]["progress"]
    values = np.array([value for value in progress["values"] if value is not None])
    steps = np.diff(values) * (1 if name == "score (%)" else -1)
    assert progress["name"] == name and steps.min() >= 0 < steps.max()


def test_a_run_without_results_says_so(tmp_path):
    study = HNPF().setup(declared())
    study.ask(1)
    summary = page_of(study.result(), tmp_path)[0]["summary"]
    assert summary[:2] == ["No trial has finished yet.", "The search is waiting for 1 trial."]
