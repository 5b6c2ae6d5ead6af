"""The package reads from the bottom up: imports point one way, and one place writes the log."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymoo_hnpf

PACKAGE = Path(pymoo_hnpf.__file__).parent
LAYERS = [
    "arrays checks error_state wording",
    "task",
    "trials",
    "evaluation",
    "derivatives",
    "optimality",
    "front",
    "corrector",
    "continuation fill evolution classifier",
    "surrogate",
    "engines",
    "storage tables",
    "result",
    "study",
    "display keywords",
    "adapter",
    "tools",
    "algorithm plots problems",
    "__init__",
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text())
    for path in sorted(PACKAGE.rglob("*.py"))
}


def imports(module):
    """The package's modules that it imports, also inside functions and for types."""
    package = f"pymoo_hnpf.{module}".rpartition(".")[0]
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{source}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for name in (name.partition(".")[2] for name in names if name.startswith("pymoo_hnpf.")):
            owner = name.rpartition(".")[0]
            places = name, f"{name}.__init__", owner, f"{owner}.__init__", "__init__"
            yield next(place for place in places if place in TREES)


def layer(module):
    return module.partition(".")[0]


def test_each_layer_imports_only_from_those_below_it():
    pairs = [(module, other) for module in TREES for other in imports(module)]
    upward = [
        (a, b) for a, b in pairs if layer(a) != layer(b) and HEIGHT[layer(b)] >= HEIGHT[layer(a)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports(module)) for module in TREES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)


@pytest.mark.parametrize("module", [name for name in TREES if ".steps." in name])
def test_steps_do_not_import_each_other(module):
    assert [name for name in imports(module) if ".steps." in name] == []


def test_the_model_never_sees_who_evaluates():
    used = {name for module in TREES if layer(module) == "surrogate" for name in imports(module)}
    assert [name for name in used if layer(name) == "evaluation"] == []


def test_only_the_oracle_writes_to_the_log():
    writes = tuple(f"log.{method}" for method in ("open", "record", "annotate", "let_go"))
    writers = {
        module
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and ast.unparse(node).endswith(writes)
    }
    assert writers == {"evaluation.oracle"}
