"""The package reads from the top down, and its imports point the same way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pymoo_hnpf

PACKAGE = Path(pymoo_hnpf.__file__).parent
LAYERS = [
    "__init__",
    "algorithm plots problems",
    "tools",
    "study",
    "result",
    "driver",
    "search",
    "paper baselines",
    "models",
    "fill evolution classifier",
    "corrector",
    "front",
    "optimality",
    "evaluation",
    "arrays checks error_state",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def imports(file):
    """The parts of each name that the file imports from the package, also inside functions."""
    package = ".".join(["pymoo_hnpf", *file.parent.parts])
    for node in ast.walk(ast.parse((PACKAGE / file).read_text())):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("pymoo_hnpf."))


def test_imports_point_down():
    upward = [
        (str(file), name[0])
        for file in FILES
        for own in [file.parts[0].removesuffix(".py")]
        for name in imports(file)
        if name[0] != own and DEPTH[name[0]] <= DEPTH[own]
    ]
    assert upward == []


@pytest.mark.parametrize("file", [f for f in FILES if f.parent.name == "steps"], ids=str)
def test_steps_do_not_import_each_other(file):
    assert [name for name in imports(file) if name[:2] == ["search", "steps"]] == []


def test_folders_stay_small_and_have_their_tests():
    assert len(list(PACKAGE.glob("*.py"))) <= 6
    for folder in {file.parent for file in FILES}:
        assert len(list((PACKAGE / folder).glob("*.py"))) <= 12, folder
        assert list((Path(__file__).parent / folder).glob("test_*.py")), folder
