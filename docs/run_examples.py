"""Run the tutorials and the gallery, and write what they print and draw into the manual.

    python -m docs.run_examples [PAGE ...]

A page's blocks run in order, in one namespace and in an empty folder.

- What a ``python`` block prints is put in a ``text`` block straight after it.
- In a ``console`` block, each line ``$ ochl ...`` is run, and its standard output is put below it.
- A picture that the code saves is copied to ``docs/images`` if the page shows one of that name.
"""

import contextlib
import io
import math
import re
import shlex
import sys
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib
import pandas as pd
from click.testing import CliRunner
from matplotlib import pyplot
from PIL import Image

from estimators.cli import main as ochl

DOCS = Path(__file__).resolve().parent
PAGES = [*sorted((DOCS / "tutorials").glob("*.md")), DOCS / "gallery.md"]

_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n.*?^```\n)?|^```console\n(?P<session>.*?)^```\n",
    re.MULTILINE | re.DOTALL,
)
_WORD = re.compile(r"(?:(?<!\w)-)?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?|[^\s\d]")
_DOTS_PER_INCH = 90  # a picture of 10 inches then fills the site's column
_RELATIVE_SLACK = 0.01  # a search may stop one step sooner on another processor
_ERROR_FACTOR = 3.0  # an estimate of an error says little more than its order of magnitude
_ROUNDING = 1e-10  # errors below this are mostly rounding, which differs between processors


def run(page: Path, folder: Path) -> str:
    """The text of ``page`` with fresh output. Its code runs in ``folder``, and any warning is an error."""
    namespace = {"__name__": "__main__"}

    def refresh(block: re.Match[str]) -> str:
        if block["session"]:
            commands = re.findall(r"^\$ (.*)", block["session"], re.MULTILINE)
            return "```console\n" + "".join(f"$ {line}\n{_run_command(line)}" for line in commands) + "```\n"
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], f"<{page.name}>", "exec"), namespace)
        pyplot.close("all")
        output = _trimmed(printed.getvalue())
        return f"```python\n{block['code']}```\n" + (f"\n```text\n{output}```\n" if output else "")

    text = page.read_text(encoding="utf-8")
    with (
        contextlib.chdir(folder),
        warnings.catch_warnings(),
        matplotlib.rc_context({"savefig.dpi": _DOTS_PER_INCH}),
        pd.option_context("display.width", 110, "display.max_columns", 20),
    ):
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        return _BLOCK.sub(refresh, text)


def _run_command(line: str) -> str:
    program, *arguments = shlex.split(line)
    if program != "ochl":
        raise ValueError(f"only ochl can be run in a console block, not {line!r}")
    result = CliRunner().invoke(ochl, arguments, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"{line} failed: {result.stderr}")
    return _trimmed(result.stdout)


def _trimmed(output: str) -> str:
    return "".join(f"{line.rstrip()}\n" for line in output.rstrip().splitlines())


def pictures(page: Path) -> list[str]:
    """The file names of the pictures that ``page`` shows."""
    return re.findall(r"!\[[^]]*\]\([^)]*images/([^)]+)\)", page.read_text(encoding="utf-8"))


def first_difference(shown: str, fresh: str) -> str | None:
    """Where two texts part by more than two machines would, or None. Spacing does not count."""
    old, new = ([*_WORD.finditer(text + "\0")] for text in (shown, fresh))
    for was, now in zip(old, new, strict=False):  # the closing mark catches unequal lengths
        if not _agree(was[0], now[0]):
            return f"the page shows {_line_of(was)!r}, but the code prints {_line_of(now)!r}"
    return None


def _line_of(word: re.Match[str]) -> str:
    return word.string.split("\n")[word.string.count("\n", 0, word.start())]


def _agree(was: str, now: str) -> bool:
    """Words and whole numbers must be equal. Other numbers may differ a little."""
    if was == now or not all(re.search(r"\d[.e]", word) for word in (was, now)):
        return was == now
    shown = Decimal(was.replace(",", ""))
    old, new = float(shown), float(now.replace(",", ""))
    if re.fullmatch(r"\d(\.\d)?e[-+]\d+", was):  # the form in which errors are printed
        least, most = sorted((old, new))
        return most <= max(_ERROR_FACTOR * least, _ROUNDING)
    last_digit = 10.0 ** int(shown.as_tuple().exponent)
    return math.isclose(old, new, rel_tol=_RELATIVE_SLACK, abs_tol=1.5 * last_digit)


def rewrite(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        page.write_text(run(page, Path(folder)), encoding="utf-8")
        for name in pictures(page):
            with Image.open(Path(folder, name)) as picture:
                picture.convert("RGB").save(DOCS / "images" / name, optimize=True)


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        rewrite(page)
        print(f"wrote {page.relative_to(DOCS.parent)}")
