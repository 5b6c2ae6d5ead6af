"""The code in the README, the guide and the examples runs, and the docs' links lead somewhere."""

import re
import runpy
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from helpers import start_script

import pymoo_hnpf
from pymoo_hnpf import plots, problems

ROOT = Path(__file__).parent.parent


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, connections):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
    assert not connections


def code_on(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_the_code_on_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(code_on(page)))
    assert runpy.run_path("page.py", run_name="__main__")["res"].certified.mean() > 0.98


def test_each_example_of_gradients_gives_a_certified_front(tmp_path):
    """They get a process of their own, as JAX's threads would not survive other tests' forks."""
    if not all(map(find_spec, ["casadi", "jax", "openmdao"])):
        pytest.skip('This needs pip install ".[gradients]".')
    check = "assert res.gradient != 'finite-difference' and res.certified.mean() > 0.9, res.message"
    blocks = [f"{block}\n{check}" for block in code_on("docs/gradients.md")]
    compiled_once = "assert values_and_slopes._cache_size() == 1"
    with start_script("\n".join([*blocks, compiled_once]), tmp_path) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors


def test_the_demo_prints_and_draws(capsys):
    runpy.run_path(ROOT / "examples" / "demo.py")
    assert "NSGA-II" in capsys.readouterr().out and plt.imread("demo.png").std() > 0
    assert "Choose a design" in Path("demo.html").read_text(encoding="utf-8")


def test_the_lab_goes_on_from_day_to_day(monkeypatch):
    monkeypatch.setattr("sys.argv", ["lab.py", "--pretend"])
    for _ in range(3):
        res = runpy.run_path(ROOT / "examples" / "lab.py")["res"]
    trials = res.to_frame("trials")
    assert list(trials["state"]) == ["done"] * 20 + ["pending"] * 6
    assert (trials.filter(like="%").sum(axis=1) == 100).all() and (res.F[:, 0] <= 4).all()
    assert res.F[:, 0].min() < trials["Cost"][:8].min()


@pytest.mark.filterwarnings("ignore:.* stay pending")
def test_the_lab_keeps_an_early_result_in_its_plan(monkeypatch):
    monkeypatch.setattr("sys.argv", ["lab.py"])
    runpy.run_path(ROOT / "examples" / "lab.py")
    pd.read_csv("plan.csv").assign(Cost=3.5).to_csv("plan.csv", index=False, sep=";", decimal=",")
    runpy.run_path(ROOT / "examples" / "lab.py")
    assert pd.read_csv("plan.csv")["Cost"].tolist() == [3.5] * 6


def test_fairness_costs_accuracy():
    res = runpy.run_path(str(ROOT / "examples" / "fairness.py"))["res"]
    assert res.gradient == "torch" and res.certified.mean() > 0.9
    assert res.F[-1, 1] < 1e-4 < res.F[0, 1] and res.F[-1, 0] > 1.3 * res.F[0, 0]


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.md"))
    names = [*pymoo_hnpf.__all__, *plots.__all__, *problems.__all__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/**/*.md")], ids=lambda p: p.name
)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
