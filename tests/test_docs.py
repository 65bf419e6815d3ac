"""Every Python example in the README and the manual runs, and every link in them leads somewhere."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot

from validation import method_table

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, source in enumerate(examples(page), 1):
        exec(compile(source, f"<{page.name}, example {number}>", "exec"), namespace)
    pyplot.close("all")


def test_the_table_of_methods_is_what_the_methods_say():
    page = method_table.PAGE.read_text(encoding="utf-8")
    assert method_table.table() in page, "run python -m validation.method_table"


def linked_from(page):
    targets = re.findall(r"\]\((?!http)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    return [(page.parent / target).resolve() for target in targets]


def test_links_lead_to_files():
    assert not [(page.name, file) for page in PAGES for file in linked_from(page) if not file.exists()]


def test_links_lead_from_the_readme_to_every_page():
    reached, pending = set(), [PAGES[0]]
    while pending:
        page = pending.pop()
        if page in PAGES and page not in reached:
            reached.add(page)
            pending += linked_from(page)
    assert not set(PAGES) - reached
