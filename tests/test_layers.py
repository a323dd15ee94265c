"""Imports run one way, as docs/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cmm"
#: From the top down. A folder may import itself and the rows below its own.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"api"},
    {"planning"},
    {"tools"},
    {"engines"},
    {"select"},
    {"measures", "store"},
    {"passes"},
    {"sources"},
    {"kernels", "base"},
]
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names}
#: The package itself only names the public functions, and imports each at its first use.
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imported(module):
    """The modules of cmm that one names, at any depth of its code."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                found.add(inner if inner.removeprefix("cmm.") in MODULES else node.module)
        elif isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
    return {name.removeprefix("cmm.") for name in found if name.startswith("cmm.")}


GRAPH = {module: imported(module) for module in MODULES}


def folder(module):
    return module.partition(".")[0]


def test_every_module_is_in_a_layer():
    assert set(map(folder, MODULES)) <= LEVELS.keys()


@pytest.mark.parametrize("layer", sorted(LEVELS))
def test_a_layer_imports_only_those_below_it(layer):
    edges = [(x, y) for x in MODULES if folder(x) == layer for y in GRAPH[x] if folder(y) != layer]
    assert not [(x, y) for x, y in edges if LEVELS[folder(y)] <= LEVELS[layer]]


def test_no_modules_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) == MODULES.keys()


def test_formats_are_known_only_to_the_sources():
    from cmm.sources.registry import FORMATS

    formats = {f"sources.{kind.reader.split(':')[0]}" for kind in FORMATS} | {"sources.tables"}
    assert formats <= MODULES.keys()
    edges = [(x, y) for x in MODULES if folder(x) != "sources" for y in GRAPH[x]]
    assert not [(x, y) for x, y in edges if ".".join(y.split(".")[:2]) in formats]
