"""Imports run one way, as the table of docs/architecture.md has it."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import otrare

PACKAGE = Path(otrare.__file__).parent
PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| (`.*?) \|", PAGE.split("## Layout")[1].split("\n## ")[0], re.MULTILINE)
DEPTHS = {name: depth for depth, row in enumerate(ROWS) for name in re.findall(r"`(\w+)`", row)}
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


def imported_packages(module, source):
    """The top-level parts of otrare that a source imports, wherever in it and however written."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, start = getattr(node, "level", 0), getattr(node, "module", None)
            base = ["otrare", *module.parts][:-level] if level else []
            for alias in node.names:
                path = [*base, *(start.split(".") if start else []), *alias.name.split("."), "__init__"]
                if path[0] == "otrare":
                    yield path[1]


def upward_imports(module, source):
    own = module.parts[0].removesuffix(".py")
    return {name for name in imported_packages(module, source) if name != own and DEPTHS.get(name, -1) <= DEPTHS[own]}


def test_each_package_imports_only_those_below_it():
    inner = [module for module in MODULES if module.parts[0] not in ("__init__.py", "__main__.py")]
    found = {str(module): upward_imports(module, (PACKAGE / module).read_text(encoding="utf-8")) for module in inner}
    assert {module: names for module, names in found.items() if names} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from .._particles.finish import Finish",
        "from .. import _report",
        "import otrare._monotone.cube",
        "def late():\n    from otrare import MovingParticles",
        "import otrare",
    ],
)
def test_a_sideways_or_upward_import_is_seen(source):
    assert upward_imports(Path("_kriging", "base.py"), source)


def test_only_the_driver_has_the_model_the_journal_and_the_clock():
    for module in MODULES:
        if DEPTHS.get(module.parts[0], 0) in range(DEPTHS["_report"] + 1, DEPTHS["_study"]):
            source = (PACKAGE / module).read_text(encoding="utf-8")
            assert not re.search(r"\b(Evaluator|JournalWriter|Driver|import time)\b", source), module


def test_the_package_loads_nothing_heavy_until_a_name_is_used():
    script = "import sys, otrare; print('numpy' in sys.modules); otrare.WilksBound; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True"]


def test_type_checkers_see_the_public_names():
    names = re.findall(r" as (\w+)$|^(\w+):", (PACKAGE / "__init__.pyi").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(map("".join, names)) == otrare.__all__ == [name for name in dir(otrare) if name in otrare.__all__]
    assert all(hasattr(otrare, name) for name in otrare.__all__)


def foreign_writes(source):
    """The fields that it sets or deletes on any object but ``self``."""
    attributes = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute))
    written = (node for node in attributes if not isinstance(node.ctx, ast.Load))
    return [ast.unparse(node) for node in written if ast.unparse(node.value) != "self"]


def test_no_part_of_the_engine_writes_the_fields_of_another():
    engine = [module for module in MODULES if DEPTHS["_report"] < DEPTHS.get(module.parts[0], 0) < DEPTHS["_study"]]
    sources = {str(module): (PACKAGE / module).read_text(encoding="utf-8") for module in engine}
    found = {name: foreign_writes(source) for name, source in sources.items() if not name.startswith("_pdmp")}
    assert {name: fields for name, fields in found.items() if fields} == {}
    assert foreign_writes("self._search.guide, self.own = None, 1") == ["self._search.guide"]
