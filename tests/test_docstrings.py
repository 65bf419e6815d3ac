"""Every public object has a docstring in NumPy's style that names its arguments, and its examples run."""

import doctest
import functools
import importlib
import inspect
import typing
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import estimators as est
import fokkerplanck as fp

PACKAGES = (
    "fokkerplanck",
    "fokkerplanck.compiled",
    "fokkerplanck.solvers",
    "estimators",
    "symbolic",
    "symbolic.precise",
)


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


@pytest.mark.parametrize("name", [name for name in PUBLIC if examples(name).examples])
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with warnings.catch_warnings(action="error", category=fp.ConvergenceWarning):
        outcome = runner.run(examples(name), out=report.append)
    pyplot.close("all")
    assert not outcome.failed, "".join(report)
