"""The generated reference: a page for each public name, and the help of the ``ochl`` command.

The pages of the names are written into ``reference/api/``, which git ignores. The directives are added to
``reference/api.md`` and ``reference/command.md`` as they are read, so that both stay plain Markdown.
"""

import importlib
import inspect
import typing
from collections.abc import Iterator
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.config import Config

PACKAGES = (
    "estimators",
    "fokkerplanck",
    "fokkerplanck.solvers",
    "fokkerplanck.compiled",
    "symbolic",
    "symbolic.precise",
)
# A package's names are grouped by where they are defined. The first match wins.
GROUPS = {
    "estimators.data": "Reading prices",
    "estimators.models": "Models",
    "estimators.results": "Results",
    "estimators.workflows.classical": "Classical estimators",
    "estimators.workflows": "Backtests, comparisons, batches and saved fits",
    "estimators.simulation": "Simulation",
    "estimators.core.errors": "Errors and warnings",
    "estimators": "Components of your own",
    "fokkerplanck.solvers": "Solvers",
    "fokkerplanck.one_asset": "Bars of one asset",
    "fokkerplanck.two_assets": "Bars of two assets",
    "fokkerplanck.diffusions": "Bars of any diffusion",
    "fokkerplanck.errors": "Warnings",
    "": "Other names",
}
_RESULTS = ("estimators.results", "estimators.workflows")  # users do not call these classes' constructors
_BUILT_IN_BASES = "object, tuple, BaseException, Exception, ValueError, Warning, UserWarning, RuntimeWarning"
_DIRECTIVES = {
    "reference/api": "```{toctree}\n:maxdepth: 1\n\n" + "".join(f"api/{name}\n" for name in PACKAGES) + "```",
    "reference/command": "```{eval-rst}\n.. click:: estimators.cli:main\n :prog: ochl\n :nested: full\n```",
}


def _heading(text: str, rule: str = "=") -> str:
    return f"{text}\n{rule * len(text)}\n\n"


def _directive(name: str, value: object) -> str:
    if typing.get_origin(value) or not callable(value):
        return f".. py:data:: {name}\n\n   ``{value}``\n"
    if inspect.isclass(value):
        arguments = "()" if value.__module__.startswith(_RESULTS) else ""
        return f".. autoclass:: {name}{arguments}\n   :members:\n   :inherited-members: {_BUILT_IN_BASES}\n"
    return f".. autofunction:: {name}\n"


def _group(value: object) -> str:
    home = getattr(value, "__module__", "")
    return next(title for prefix, title in GROUPS.items() if home.startswith(prefix))


def _pages() -> Iterator[tuple[str, str]]:
    """The name and the text of each page. What two packages export is described under the first."""
    first_names: dict[int, str] = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        groups: dict[str, list[str]] = {title: [] for title in GROUPS.values()}
        entries = []
        for name in sorted(module.__all__, key=str.lower):
            value, full_name = getattr(module, name), f"{package}.{name}"
            if inspect.ismodule(value):
                continue
            first_name = first_names.setdefault(id(value), full_name)
            groups[GROUPS[""] if "." in package else _group(value)].append(first_name)
            if first_name == full_name:
                # Backtest and backtest would share a file where the file system ignores case.
                entries.append(f"{full_name}-class" if inspect.isclass(value) else full_name)
                heading = _heading(name) + f".. currentmodule:: {package}\n\n"
                yield entries[-1], heading + _directive(name, value)
        text = _heading(package) + f".. automodule:: {package}\n\n.. currentmodule:: None\n\n"
        filled = {title: names for title, names in groups.items() if names}
        for title, names in filled.items():
            text += _heading(title, "-") if len(filled) > 1 else ""
            text += ".. autosummary::\n   :nosignatures:\n\n" + "".join(f"   ~{n}\n" for n in names) + "\n"
        yield package, text + ".. toctree::\n   :hidden:\n\n" + "".join(f"   {entry}\n" for entry in entries)


def write_pages(app: Sphinx, config: Config) -> None:
    """A page that has not changed keeps its date, and so is not built again."""
    folder = Path(app.srcdir, "reference", "api")
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{name}.rst": text for name, text in _pages()}
    for path in set(folder.glob("*.rst")) - set(pages):
        path.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def add_directives(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname in _DIRECTIVES:
        source[0] += f"\n{_DIRECTIVES[docname]}\n"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("config-inited", write_pages)
    app.connect("source-read", add_directives)
    return {"parallel_read_safe": True}
