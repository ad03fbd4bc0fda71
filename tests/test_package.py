"""The package as a whole: its public names, and the direction of its imports."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest

import mpdesign as mp

SOURCE = Path(mp.__file__).parent
# A part may import only from those after it.
PARTS = [
    "__main__",
    "cli",
    "planning",
    "reporting",
    "records",
    "designs",
    "inference",
    "measures",
    "assignment",
    "files",
]
PARTS += ["datasets", "_tables", "_validation", "matching", "_utils", "_pickles", "_version"]
MODULES = [mp, mp.matching, mp.datasets, mp.measures]
PUBLIC = {
    f"{module.__name__}.{name}": (module, name)
    for module in MODULES
    for name in module.__all__
    if name not in ("__version__", "matching", "datasets", "measures")
}


def module_name(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__")


def imports(path):
    package = ".".join(path.relative_to(SOURCE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.fixture(scope="module")
def import_graph():
    files = {module_name(path): path for path in SOURCE.rglob("*.py")}
    return nx.DiGraph(
        (name, target if target in files else target.rpartition(".")[0])
        for name, path in files.items()
        for target in imports(path)
        if target.startswith("mpdesign.") and name != "mpdesign"
    )


def test_imports_point_one_way(import_graph):
    edges = {(a.split(".")[1], b.split(".")[1]) for a, b in import_graph.edges if "." in b}
    assert ("designs", "matching") in edges
    assert {(a, b) for a, b in edges if PARTS.index(a) > PARTS.index(b)} == set()


def test_no_import_cycle(import_graph):
    assert list(nx.simple_cycles(import_graph)) == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_a_place_in_the_manual(name):
    module, attribute = PUBLIC[name]
    assert ">>>" in inspect.getdoc(getattr(module, attribute))
    reference = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert name.removeprefix("mpdesign.") in reference.split()


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Mahalanobis'"):
        _ = mp.Mahalanobis


def test_heavy_libraries_load_only_on_use():
    script = """
import sys
import mpdesign as mp
assert not {"pandas", "sklearn"} & set(sys.modules)
from mpdesign import *
assignment = BaselineDesign().fit_assign([[0], [1], [2], [3]], random_state=0)
ATEEstimator().fit([0, 1, 2, 4], assignment)
print(*{"numba", "matplotlib", "networkx", "pyreadstat", "openpyxl"} & set(sys.modules))
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout.strip(), run.stderr) == (0, "", "")
