"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import flexcode_stats

ROOT = Path(flexcode_stats.__file__).parent
SOURCES = sorted(ROOT.rglob("*.py"))

# A layer may import those before it, but not those beside it or after it.
LAYERS = [
    {"_typing", "_errors", "_stored", "_compiled", "_threads"},
    {"_random", "_work"},
    {"_covariates", "_splits"},
    {"basis", "regression", "distribution", "formula", "datasets", "_repeats"},
    {"series", "storage"},
    {"plotting"},
    {"results"},
    {"_fitting", "_estimator"},
    {"api", "baselines"},
    {"__init__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
ONLY_IN = {
    "patsy": {"formula"},
    "matplotlib": {"plotting"},
    "statsmodels": {"results"},
    "pandas": set(RANK) - {"basis", "regression", "distribution", "series"},
}


def imports(node):
    """Dotted names, less those that only a type checker imports."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.ImportFrom):
            yield from (f"{child.module}.{alias.name}" for alias in child.names)
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from imports(child)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: str(source.relative_to(ROOT)))
def test_imports_point_down(source):
    own = source.relative_to(ROOT).parts[0].removesuffix(".py")
    for name in imports(ast.parse(source.read_text(encoding="utf-8"))):
        package, *rest = name.split(".")
        assert own in ONLY_IN.get(package, RANK), name
        if package == "flexcode_stats" and rest[0] != own:
            assert RANK[rest[0]] < RANK[own], name


def test_the_public_names():
    functions = {"flexcode", "compare", "combine", "load"}
    classes = {f"FlexCode{end}" for end in ("Results", "Estimator", "Error", "Warning")}
    modules = {"basis", "regression", "baselines", "datasets"}
    assert set(flexcode_stats.__all__) == functions | classes | modules
