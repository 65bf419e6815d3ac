"""What docs/architecture.md says of imports, beyond the layers that import-linter holds."""

import ast
import graphlib
import importlib
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]


def imports(package):
    """(file, module, name) for each import in a package, late ones included."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name, None) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path.name, node.module, alias.name) for alias in node.names)


def libraries(package):
    return {module.partition(".")[0] for _, module, _ in imports(package)} - {
        package,
        *sys.stdlib_module_names,
    }


def test_the_solvers_know_no_tables_files_or_markets():
    assert libraries("fokkerplanck") <= {
        "numpy",
        "scipy",
        "numba",
        "llvmlite",
        "lazy_loader",
        "matplotlib",
        "threadpoolctl",
    }


def test_nothing_in_a_fit_is_symbolic():
    assert not libraries("estimators") & {"symbolic", "sympy", "mpmath", "validation"}


def test_the_derivations_do_not_depend_on_what_they_check():
    assert libraries("symbolic") <= {"sympy", "mpmath", "numpy", "lazy_loader"}


def test_the_estimators_use_only_public_names_of_the_solvers():
    public = {"fokkerplanck", "fokkerplanck.compiled", "fokkerplanck.compiled.lanes", "fokkerplanck.solvers"}
    used = [found for found in imports("estimators") if found[1].startswith("fokkerplanck")]
    assert used
    for file, module, name in used:
        assert module in public, file
        assert name is None or name in importlib.import_module(module).__all__, file


def test_no_module_takes_part_in_an_import_cycle():
    """The contracts in pyproject.toml compare siblings. This also follows a package's own ``__init__``."""
    graph = grimp.build_graph("fokkerplanck", "estimators", "symbolic", "validation", cache_dir=None)
    imported = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imported).static_order())) > 100


@pytest.mark.parametrize("package", ["fokkerplanck", "estimators", "symbolic"])
def test_every_public_name_exists_and_is_documented(package):
    module = importlib.import_module(package)
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").rglob("*.md"))
    assert not [name for name in module.__all__ if not getattr(module, name).__doc__ or name not in manual]
