"""What each subpackage may import when it is loaded. A method that hands work on imports it late."""

import ast
from pathlib import Path

import pytest

import estimators

ROOT = Path(estimators.__file__).parent
EARLIER = {
    "models": {"data"},
    "simulation": {"data", "models"},
    "inference": {"data", "models", "results"},  # a method ends by making its result
    "results": {"data", "models", "inference", "forecasting"},
    "plots": {"data", "models", "results"},
}


@pytest.mark.parametrize("layer", EARLIER)
def test_a_layer_imports_only_earlier_ones(layer):
    used = {
        (node.module.split(".")[1], path.name)
        for path in (ROOT / layer).rglob("*.py")
        for node in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("estimators.")
    }
    allowed = {layer, "core", *EARLIER[layer], *(path.stem for path in ROOT.glob("*.py"))}
    assert used
    assert not [found for found in used if found[0] not in allowed]
