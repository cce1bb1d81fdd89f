"""The rules of docs/development.md that import-linter does not hold."""

import ast
import re
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import surto

PACKAGE = Path(surto.__file__).parent
SOURCES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
NODES = {path: list(ast.walk(ast.parse(text))) for path, text in SOURCES.items()}
OF_LIBRARIES = {"_replace", "_fields", "_asdict", "_make", "_exit", "_core", "_lsoda_solver", "_integrator"}


def is_private(name):
    return bool(re.match(r"_[^_]", name)) and name not in OF_LIBRARIES


def test_no_modules_import_each_other_even_for_types_or_within_functions():
    graph = grimp.build_graph("surto", cache_dir=None)
    # The package itself names its public calls for type checkers, and the explorer imports it for those.
    modules = graph.modules - {"surto"}
    # A function that is pickled for a worker imports its own module there, which is no cycle.
    imports = {name: graph.find_modules_directly_imported_by(name) - {name} for name in modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 300


@cache
def defined_in(package):
    own = [node for other in NODES if other.parts[0] == package for node in NODES[other]]
    stored = {
        node.attr for node in own if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    return stored | {getattr(node, "name", None) or getattr(node, "id", None) for node in own}


def test_no_package_reads_the_underscored_names_of_another():
    for path, nodes in NODES.items():
        package = path.parts[0]
        defined = defined_in(package)
        read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not {name for name in read - defined if is_private(name)}, path
        for node in nodes:
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("surto."):
                is_foreign = node.module.split(".")[1] != package
                assert not (is_foreign and any(is_private(each.name) for each in node.names)), path


def test_only_the_loader_reads_the_kind_of_a_dataset():
    readers = [
        path.as_posix() for path, text in SOURCES.items() if re.search(r'attrs(\[|\.get\()"kind"', text)
    ]
    assert readers == ["results/result.py"]


def test_the_manual_points_only_to_files_that_exist():
    manual = (PACKAGE.parents[1] / "docs" / "development.md").read_text("utf-8")
    named = re.findall(r"`([\w/]+/[\w/]*(?:\.\w+)?)`", manual)
    assert len(named) > 30
    assert [
        x for x in named if not ((PACKAGE / x).exists() or (PACKAGE.parents[1] / x).exists() or x == "site/")
    ] == []
