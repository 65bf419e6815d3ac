"""The site's navigation, made from the links of ``index.md`` so that the page stays plain Markdown.

Each section whose list items start with links becomes a part of the sidebar, in that order. A page that no
list names goes at the end of the first part that has a page from its folder.
"""

import posixpath
import re

from sphinx.application import Sphinx

_SECTION = re.compile(r"^## (.+)\n((?:(?!## ).*\n)*)", re.MULTILINE)
_LISTED_PAGE = re.compile(r"^- \[[^]]+\]\(([\w/-]+)\.md\)", re.MULTILINE)


def add_toctrees(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname != app.config.root_doc:
        return
    sections = {title: _LISTED_PAGE.findall(body) for title, body in _SECTION.findall(source[0])}
    unlisted = app.env.found_docs - {docname}.union(*sections.values())
    for title, pages in sections.items():
        folders = {posixpath.dirname(page) for page in pages}
        others = sorted(page for page in unlisted if posixpath.dirname(page) in folders)
        unlisted -= set(others)
        if pages:
            entries = "\n".join([*pages, *others])
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{entries}\n```\n"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", add_toctrees)
    # Any new page may change the navigation.
    app.connect("env-get-outdated", lambda app, *_: [app.config.root_doc])
    return {"parallel_read_safe": True}
