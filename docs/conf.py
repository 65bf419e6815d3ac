"""Sphinx's settings. ``make docs`` builds the site, with no network."""

import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "docs" / "_sphinx")]

_metadata = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
project = _metadata["name"]
release = _metadata["version"]
author = project_copyright = _metadata["authors"][0]["name"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",  # MathJax and its fonts are copied into the site
    "sphinx_click",
    "generated_reference",
    "reading_order",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
myst_dmath_allow_digits = False  # "$5 to $10" is money
myst_dmath_double_inline = True
highlight_language = "text"
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "py:obj"
autodoc_typehints = "none"  # NumPy's ArrayLike alone expands to several lines
autodoc_preserve_defaults = True
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_sphinx/site.css"]
html_css_files = ["site.css"]
html_copy_source = False
