"""The manual's examples run, its tutorials show what their code prints, and its links lead somewhere."""

import re
from pathlib import Path

import pytest
from matplotlib import pyplot
from PIL import Image

from docs import run_examples
from validation import method_table

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def label(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page) and page not in run_examples.PAGES], ids=label
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for number, source in enumerate(examples(page), 1):
        exec(compile(source, f"<{page.name}, example {number}>", "exec"), namespace)
    pyplot.close("all")


@pytest.mark.parametrize("page", run_examples.PAGES, ids=label)
def test_the_tutorials_show_what_their_code_prints_and_draws(page, tmp_path):
    fresh = run_examples.run(page, tmp_path)
    advice = f"run python -m docs.run_examples {label(page)}, and read the page again"
    difference = run_examples.first_difference(page.read_text(encoding="utf-8"), fresh)
    assert not difference, f"{difference}: {advice}"
    assert run_examples.pictures(page)
    for name in run_examples.pictures(page):
        with Image.open(tmp_path / name) as drawn, Image.open(ROOT / "docs/images" / name) as shown:
            assert drawn.size == shown.size, advice


def test_output_is_added_replaced_and_removed(tmp_path):
    page = tmp_path / "page.md"
    silent, first, second = (f"```python\n{code}\n```\n" for code in ("x = 2", "print(x)", "print(x + 1)"))
    old = "\n```text\nold\n```\n"
    page.write_text(f"{silent}{old}\n{first}\nWords.\n\n{second}{old}", encoding="utf-8")
    fresh = run_examples.run(page, tmp_path)
    assert fresh == f"{silent}\n{first}\n```text\n2\n```\n\nWords.\n\n{second}\n```text\n3\n```\n"


@pytest.mark.parametrize(
    ("shown", "fresh", "stale"),
    [
        ("phi  0.7216", "phi 0.7219", False),
        ("0.003 and -0.000", "0.004 and 0.000", False),
        ("16,334.58", "16,334.61", False),
        ("error 2.1e-07", "error 3.0e-07", False),
        ("error 5.6e-17", "error 2.1e-15", False),
        ("phi 0.7216", "phi 0.7416", True),
        ("0.003", "0.005", True),
        ("rho 0.61", "rho -0.61", True),
        ("error 2.1e-07", "error 2.1e-05", True),
        ("1,258 bars", "1,259 bars", True),
        ("0.5", "nan", True),
        ("Converged yes", "Converged no", True),
        ("one line", "one line\nand another", True),
    ],
)
def test_only_last_digits_may_differ_between_machines(shown, fresh, stale):
    assert bool(run_examples.first_difference(shown, fresh)) == stale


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
