"""The packages of the core import each other in one direction only."""

import ast
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from samples import ROOT


@cache
def imports(folder):
    return list(_imports(folder))


def _imports(folder):
    """Each module with those that it imports, also inside functions and for annotations."""
    for path in folder.rglob("*.py"):
        parts = path.relative_to(folder.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((parts, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                name = resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                yield from ((parts, [*name.split("."), alias.name]) for alias in node.names)


def order_packages(folder):
    needs = defaultdict(set)
    for module, imported in imports(folder):
        if imported[0] == folder.name and imported[1] != module[1]:
            needs[module[1]].add(imported[1])
    return list(TopologicalSorter(needs).static_order())


def test_there_is_no_import_circle():
    order = order_packages(ROOT / "core")
    assert order.index("data") < order.index("kriging") < order.index("jobs") < order.index("api")


def test_a_circle_is_found(tmp_path):
    for name, text in (("a", "from ..b.x import y"), ("b", "def f():\n    from .. import a")):
        (tmp_path / "core" / name).mkdir(parents=True)
        (tmp_path / "core" / name / "x.py").write_text(text)
    with pytest.raises(CycleError):
        order_packages(tmp_path / "core")


def test_the_core_never_imports_qgis():
    assert not [module for module, imported in imports(ROOT / "core") if imported[0] == "qgis"]
