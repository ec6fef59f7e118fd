"""Imports run one way."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

import pytest

import flexcode_stats
from flexcode_stats.response._kinds import KINDS

ROOT = Path(flexcode_stats.__file__).parent
SOURCES = sorted(ROOT.rglob("*.py"))

# A layer may import those before it, but not those beside it or after it.
LAYERS = [
    {"common"},
    {"basis", "regression", "distribution", "formula", "datasets"},
    {"series", "storage", "plotting", "timeline"},
    {"ensemble"},
    {"kernel_density"},
    {"response"},
    {"fitting"},
    {"legacy"},
    {"results", "_estimator"},
    {"api", "baselines"},
    {"__init__", "rail"},
    {"__main__"},
]
RANK = {name: rank for rank, layer in enumerate(LAYERS) for name in layer}
ONLY_IN = {
    "patsy": {"formula"},
    "rail": {"rail"},
    "matplotlib": {"plotting", "results"},  # results only names its types
    "statsmodels": {"results"},
    "pandas": set(RANK) - {"common", "basis", "regression", "distribution", "series", "ensemble"},
}


def imports(tree):
    """Dotted names, with those that only a type checker imports."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: str(source.relative_to(ROOT)))
def test_imports_point_down(source):
    own = source.relative_to(ROOT).parts[0].removesuffix(".py")
    for name in imports(ast.parse(source.read_text(encoding="utf-8"))):
        package, *rest = name.split(".")
        assert own in ONLY_IN.get(package, RANK), name
        if package == "flexcode_stats" and rest[0] != own:
            assert RANK[rest[0]] < RANK[own], name


def test_no_imports_run_in_a_circle():
    def module(source):
        return ".".join(source.relative_to(ROOT.parent).with_suffix("").parts)

    modules, needs = set(map(module, SOURCES)), {}
    for source in SOURCES:
        names = set(imports(ast.parse(source.read_text(encoding="utf-8"))))
        needs[module(source)] = modules & {*names, *(name.rpartition(".")[0] for name in names)}
    assert "flexcode_stats.fitting._formula" in needs["flexcode_stats.api"]
    graphlib.TopologicalSorter(needs).prepare()  # which raises CycleError, and names the circle


def test_the_public_names():
    functions = {"flexcode", "compare", "combine", "load"}
    classes = {f"FlexCode{end}" for end in ("Results", "Estimator", "Error", "Warning")}
    modules = {"basis", "regression", "baselines", "datasets"}
    assert set(flexcode_stats.__all__) == functions | classes | modules


def test_only_the_response_package_knows_the_kinds():
    kinds = {kind.__module__ for kind in KINDS}
    for source in (
        source
        for source in SOURCES
        if source.relative_to(ROOT).parts[0] not in ("response", "legacy")
    ):
        names = imports(ast.parse(source.read_text(encoding="utf-8")))
        assert not kinds & {name.rpartition(".")[0] for name in names}, source


def test_no_other_package_asks_which_kind_a_response_is():
    """A design and a left side say that by three attributes."""
    others = set(RANK) - {"response", "formula", "legacy"}
    sources = [s for s in SOURCES if s.relative_to(ROOT).parts[0].removesuffix(".py") in others]
    for node in (n for s in sources for n in ast.walk(ast.parse(s.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value).rpartition(".")[2]
            is_size = node.attr == "size" and owner in ("design", "beside", "left", "response")
            assert node.attr not in ("censoring", "category") and not is_size, ast.unparse(node)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(source.read_text(encoding="utf-8")) for source in SOURCES)
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_figures_know_only_distributions():
    for source in (ROOT / "plotting").glob("*.py"):
        names = imports(ast.parse(source.read_text(encoding="utf-8")))
        ours = {name.split(".")[1] for name in names if name.startswith("flexcode_stats.")}
        assert ours <= {"common", "distribution", "plotting"}, source


def test_only_loading_knows_the_earlier_formats():
    def uses_legacy(source):
        names = imports(ast.parse(source.read_text(encoding="utf-8")))
        return source.parent.name != "legacy" and any(".legacy." in name for name in names)

    assert list(filter(uses_legacy, SOURCES)) == [ROOT / "results" / "_saving.py"]


def test_no_module_is_named_like_a_test():
    """pytest would leave its own bytecode for it, which keeps an uninstalled package importable."""
    assert [s for s in SOURCES if s.match("test_*.py") or s.match("*_test.py")] == []
