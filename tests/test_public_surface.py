"""What users may rely on is listed in public_surface.txt, and none of it may go.

After adding to it on purpose, run ``python tests/test_public_surface.py`` and commit the list.
"""

import dataclasses
import dis
import importlib
import inspect
import runpy
import typing
import warnings
from pathlib import Path

import click
import pandas as pd
import pytest

import estimators as est
import fokkerplanck as fp
from estimators.cli import main
from fokkerplanck.solvers import ConvergenceTable

TESTS = Path(__file__).parent
PINNED = TESTS / "public_surface.txt"
PACKAGES = (
    "fokkerplanck",
    "fokkerplanck.compiled",
    "fokkerplanck.solvers",
    "estimators",
    "symbolic",
    "symbolic.precise",
)
TABLES = {
    "volatility",
    "correlation",
    "return_covariance",
    "next_state",
    "posterior",
    "integrated_variance",
    "proxy_residuals",
    "predictions",
    "coverage",
}
NOT_MADE_BY_USERS = (
    BaseException,
    est.Bars,
    est.Fit,
    est.Backtest,
    est.Batch,
    est.Comparison,
    fp.Solution,
    ConvergenceTable,
)
# They hold types that are not public.
NOT_PROMISED = {
    f"estimators.{model}.{name}"
    for model in ("ConstantCovariance", "BivariateVolatility")
    for name in ("moves", "observation", "dynamics")
}


def argument(parameter):
    default = parameter.default
    if default is parameter.empty:
        return str(parameter.replace(annotation=parameter.empty))
    plain = isinstance(default, str | int | float | tuple | None)
    return f"{parameter.name}={repr(default) if plain else getattr(default, '__name__', '...')}"


def calls(name, function):
    """A line for the positional arguments and one for each keyword, so that a new keyword removes no line."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    yield f"{name}({', '.join(argument(p) for p in parameters if p.kind != p.KEYWORD_ONLY)})"
    yield from (f"{name}(*, {argument(p)})" for p in parameters if p.kind == p.KEYWORD_ONLY)


def attributes(kind):
    """Those of the class, and those that its own ``__init__`` methods set."""
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in PACKAGES:
            yield from (*vars(base), *inspect.get_annotations(base))
            if inspect.isfunction(start := vars(base).get("__init__")):
                yield from (
                    step.argval for step in dis.get_instructions(start) if step.opname == "STORE_ATTR"
                )


def of_class(name, kind):
    yield name
    if not issubclass(kind, NOT_MADE_BY_USERS):
        yield from calls(name, kind)
    for attribute in attributes(kind):
        member, label = getattr(kind, attribute, None), f"{name}.{attribute}"
        if not attribute.startswith("_") and label not in NOT_PROMISED:
            yield from (
                calls(label, member) if inspect.isfunction(member) or inspect.ismethod(member) else [label]
            )
    for method, module in getattr(kind, "_METHODS", {}).items():
        yield f"{name}.fit({method!r})"
        for parameter in inspect.signature(importlib.import_module(module).fit).parameters.values():
            if parameter.name not in ("space", "seed", "progress"):
                yield f"{name}.fit({method!r}, {argument(parameter)})"


def of_packages():
    seen = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value, label = getattr(module, name), f"{package}.{name}"
            if not callable(value) or typing.get_origin(value):
                yield label
            elif (first := seen.setdefault(id(value), label)) != label:
                yield f"{label} is {first}"
            else:
                yield from (of_class if inspect.isclass(value) else calls)(label, value)


def of_command():
    for name, command in main.commands.items():
        yield f"ochl {name}"
        for option in command.params:
            for flag in (*option.opts, *option.secondary_opts) if isinstance(option, click.Option) else ():
                yield f"ochl {name} {flag}"
                yield from (f"ochl {name} {flag} {value}" for value in getattr(option.type, "choices", ()))


def of_results():
    """The columns of each kind of result, its JSON keys, and the diagnostics that the manual names."""
    manual = "".join(page.read_text(encoding="utf-8") for page in (TESTS.parent / "docs").rglob("*.md"))
    for make in runpy.run_path(str(TESTS / "estimators/storage/test_storage.py"))["MAKERS"].values():
        with warnings.catch_warnings(action="ignore", category=est.ConvergenceWarning):
            result = make()
        name = f"estimators.{type(result).__name__}"
        for field in {field.name for field in dataclasses.fields(result)} & TABLES:
            if isinstance(table := getattr(result, field), pd.DataFrame):
                yield from (f"{name}.{field}[{column!r}]" for column in table)
        if isinstance(result, est.Fit):
            yield from (f"{name}.params[{key!r}]" for key in result.params.index)
            yield from (f"{name}.to_dict()[{key!r}]" for key in result.to_dict())
            yield from (f"{name}.to_frame()[{key!r}]" for key in result.to_frame())
            named = (key for key in result.diagnostics if f'diagnostics["{key}"]' in manual)
            yield from (f"{name}.diagnostics[{key!r}]" for key in named)


def surface():
    return {*of_packages(), *of_command(), *of_results()}


def pinned():
    return set(PINNED.read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def present():
    return surface()


def test_nothing_that_was_promised_has_gone(present):
    assert not sorted(pinned() - present)


def test_nothing_becomes_public_by_accident(present):
    assert not sorted(present - pinned()), "make these private, or run python tests/test_public_surface.py"


if __name__ == "__main__":
    lines = surface()
    for gone in sorted(pinned() - lines):
        print(f"no longer there, which breaks a promise: {gone}")
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
