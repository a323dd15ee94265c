"""Imports run one way, as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cmm"
LOW = {"base", "kernels"}
MAY_IMPORT = {
    "base": set(),
    "kernels": set(),
    "sources": LOW,
    "accumulate": LOW,
    "recover": LOW,
    "cluster": LOW | {"sources", "accumulate"},
    "cli": {"base", "sources"},
}


def imported(path):
    """The modules and subpackages of cmm that a file names, at any depth of its code."""
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    parts = {name.split(".")[1] for name in names if name.startswith("cmm.")}
    return parts & {each.stem for each in PACKAGE.iterdir()}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_those_below_it(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    assert files
    allowed = MAY_IMPORT[layer] | {layer}
    assert not {path.name: extra for path in files if (extra := imported(path) - allowed)}


def test_only_the_entry_point_imports_the_command_line():
    outside = (
        path for path in PACKAGE.rglob("*.py") if "cli" not in path.relative_to(PACKAGE).parts
    )
    assert [path.name for path in outside if "cli" in imported(path)] == ["__main__.py"]
