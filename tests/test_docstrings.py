"""Every public object has a docstring in NumPy's style that names its arguments, and its examples run."""

import dataclasses
import doctest
import functools
import importlib
import inspect
import re
import typing
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import estimators as est
import fokkerplanck as fp
from fokkerplanck.solvers import ConvergenceTable
from tests.test_public_surface import PACKAGES

SURFACE = Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8")
RESULTS = (est.Fit, est.Backtest, est.Batch, est.Comparison, est.Bars, ConvergenceTable)
NOT_MADE_BY_USERS = (*RESULTS, fp.Solution, BaseException)


def exported():
    """The public functions and classes, each under the first of its names."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not typing.get_origin(value):
                found.setdefault(value, f"{package}.{name}")
    return {name: value for value, name in found.items()}


def ancestry(kind):
    return [base for base in kind.__mro__ if base.__module__.partition(".")[0] in PACKAGES]


def members(classes):
    """Their public methods and properties, each under the most general class that has it."""
    found = {}
    for label, kind in sorted(classes.items(), key=lambda item: len(item[1].__mro__)):
        for name in sorted({name for base in ancestry(kind) for name in vars(base) if name[0] != "_"}):
            member = getattr(kind, name)
            if inspect.isroutine(member) or isinstance(member, property | functools.cached_property):
                found.setdefault(getattr(member, "__func__", member), (f"{label}.{name}", member))
    return dict(found.values())


EXPORTED = exported()
CLASSES = {name: value for name, value in EXPORTED.items() if inspect.isclass(value)}
PUBLIC = EXPORTED | members(CLASSES)


def text(name):
    return inspect.getdoc(PUBLIC[name]) or ""


def examples(name):
    namespace = {"np": np, "pd": pd, "est": est, "fp": fp, "__name__": "__main__"}
    return doctest.DocTestParser().get_doctest(text(name), namespace, name, None, None)


def section(name, heading):
    found = re.search(rf"^{heading}\n-+\n(.*?)(?=^[^\n]+\n---+\n|\Z)", text(name), re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def described(name, heading):
    """The names in a section that have some words under them."""
    heads = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    \S", section(name, heading), re.MULTILINE)
    return [word.strip("* ") for head in heads for word in head.split(",")]


def arguments(value):
    if not callable(value) or (inspect.isclass(value) and issubclass(value, NOT_MADE_BY_USERS)):
        return []
    return [name for name in inspect.signature(value).parameters if name not in ("self", "cls")]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_is_described_and_no_other(name):
    assert text(name)
    assert sorted(described(name, "Parameters")) == sorted(arguments(PUBLIC[name]))


@pytest.mark.parametrize("name", EXPORTED)
def test_each_function_and_class_has_an_example(name):
    assert ">>> " in section(name, "Examples")


@pytest.mark.parametrize("name", [name for name in CLASSES if hasattr(CLASSES[name], "_METHODS")])
def test_fit_lists_the_options_of_each_method_with_their_defaults(name):
    model = CLASSES[name]
    for method, module in model._METHODS.items():
        assert f'"{method}"' in model.fit.__doc__
        for option in inspect.signature(importlib.import_module(module).fit).parameters.values():
            if option.name not in ("space", "seed", "progress"):
                assert f"``{option.name}={option.default!r}``".replace("'", '"') in model.fit.__doc__


@pytest.mark.parametrize("name", [name for name in CLASSES if issubclass(CLASSES[name], RESULTS)])
def test_a_result_lists_its_fields_and_the_columns_of_its_tables(name):
    fields = {field.name for field in dataclasses.fields(CLASSES[name]) if field.name[0] != "_"}
    assert fields <= set(described(name, "Attributes"))
    promised = re.findall(rf"^{name}\.(?!params)\w+\[.*'(\w+)'\)?\]$", SURFACE, re.MULTILINE)
    stems = {re.sub("_(lower|upper)$", "", column) for column in promised}
    assert not [stem for stem in stems if not re.search(f'[`"]{stem}[`"]', text(name))]


def test_a_result_can_redefine_an_attribute_of_its_base():
    assert described("estimators.DiffusionFit", "Attributes").count("params") == 1
    assert "units of the levels" in section("estimators.DiffusionFit", "Attributes")
    assert "log units" not in section("estimators.DiffusionFit", "Attributes")


# A method that inherits its docstring would run the same examples again.
@pytest.mark.parametrize("name", [*{text(name): name for name in PUBLIC if ">>>" in text(name)}.values()])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings(action="error", category=fp.ConvergenceWarning):
        outcome = runner.run(examples(name), out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
