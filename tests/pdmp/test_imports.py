import ast
import graphlib
from pathlib import Path

import pytest

import otrare


@pytest.mark.parametrize("package", ["_pdmp", "_trees"])
def test_no_modules_import_each_other(package):
    sorter = graphlib.TopologicalSorter()
    for path in (Path(otrare.__file__).parent / package).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        sorter.add(path.stem, *(node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.level == 1))
    assert len(list(sorter.static_order())) > 1
